"""The names that a release offered, as a frozen list, and the check that they still resolve.

A line of the list is a module, `module:name` or `module:Class.member`. A function's line ends
with its parameters in brackets. To freeze a release, run this file in a checkout of it:

    PYTHONPATH=. python /path/to/offered.py > offered_COMMIT.txt
"""

import ast
import contextlib
import importlib
import inspect
import pkgutil
from pathlib import Path

PACKAGES = ("fucb", "fucbcore", "pipeline", "dashboards")


def parameters_of(value):
    """Return None for what is no function or class of ours."""
    value = getattr(value, "py_func", value)
    if callable(value) and str(getattr(value, "__module__", "")).startswith(PACKAGES):
        with contextlib.suppress(TypeError, ValueError):
            return list(inspect.signature(value).parameters)
    return None


def _line(path, value):
    parameters = parameters_of(value)
    return path if parameters is None else f"{path}({' '.join(parameters)})"


def _stated_names(module):
    """Those that it defines or hands on, and not those that it imports for its own use."""
    names = set(getattr(module, "__all__", ()))
    for node in ast.parse(Path(module.__file__).read_text()).body:
        if isinstance(node, ast.FunctionDef | ast.ClassDef):
            names.add(node.name)
        elif isinstance(node, ast.Assign | ast.AnnAssign):
            stored = (one for one in ast.walk(node) if isinstance(one, ast.Name))
            names |= {one.id for one in stored if isinstance(one.ctx, ast.Store)}
        elif isinstance(node, ast.ImportFrom):
            names |= {alias.name for alias in node.names if alias.asname == alias.name}
    return sorted(name for name in names if name[0] != "_" and hasattr(module, name))


def lines_of(root):
    for file in sorted(path for name in PACKAGES for path in (root / name).rglob("*.py")):
        parts = file.relative_to(root).with_suffix("").parts
        name = ".".join(parts).removesuffix(".__init__")
        if "_compat" in parts:
            continue
        yield name
        module = importlib.import_module(name)
        for key in _stated_names(module):
            value = getattr(module, key)
            yield _line(f"{name}:{key}", value)
            if inspect.isclass(value) and value.__module__ == name:
                fields = getattr(value, "_fields", ())  # which its parameters list already
                for member in sorted(vars(value).keys() - {*fields}):
                    if member[0] != "_":
                        yield _line(f"{name}:{key}.{member}", getattr(value, member))


def still_resolves(line):
    """Return whether the name is there, and takes the parameters that it took, in their order."""
    path, _, listed = line.rstrip(")").partition("(")
    try:
        value = pkgutil.resolve_name(path if ":" in path else f"{path}:")
    except (ImportError, AttributeError):
        return False
    if not listed or (now := parameters_of(value)) is None:
        return True
    return [name for name in now if name in listed.split()] == listed.split()


if __name__ == "__main__":
    print(*lines_of(Path.cwd()), sep="\n")
