"""`help()` on any public name tells its parameters, and has an example that runs."""

import doctest
import inspect
import re

import pytest

import fucb
from tests.commands import ROOT

GROUPS = (fucb.functionals, fucb.families, fucb.scenarios, fucb.partitions, fucb.policies)
CLASSES_AND_FUNCTIONS = {
    getattr(module, name)
    for module in (fucb, fucb.covariates, *GROUPS)
    for name in getattr(module, "__all__", ["Covariates", "Mixed", "Space", "Tilted", "Uniform"])
    if not inspect.ismodule(getattr(module, name))
}
METHODS = {
    *(one for name, one in inspect.getmembers(fucb.Allocator, inspect.isroutine) if name[0] != "_"),
    fucb.functionals.Functional.__call__,
    fucb.Model.values,
}
PUBLIC = sorted(CLASSES_AND_FUNCTIONS | METHODS, key=lambda one: (one.__module__, one.__qualname__))
# Each of these compiles formulas of its own, or loads another library.
COSTLY = re.compile(r"functionals\.(?!moments|base)|policies\.(?!index|python)|analyse")
BASES = [
    fucb.functionals.Functional, fucb.functionals.SumFunctional, fucb.functionals.OrderFunctional,
    fucb.families.Family, fucb.families.Line, fucb.scenarios.Scenario, fucb.Model,
    fucb.covariates.Covariates, fucb.partitions.Partition, fucb.policies.Policy,
    fucb.policies.IndexPolicy, fucb.PythonPolicy,
]  # fmt: skip


def name_of(public):
    return f"{public.__module__}.{public.__qualname__}"


def entries(public, *titles):
    """The unindented lines of the docstring's sections that have one of these titles."""
    parts = re.split(r"^(.+)\n-{4,}\n", inspect.cleandoc(public.__doc__), flags=re.M)
    bodies = (body for title, body in zip(parts[1::2], parts[2::2], strict=True) if title in titles)
    return [line for body in bodies for line in body.splitlines() if line[:1].strip()]


@pytest.mark.parametrize("public", PUBLIC, ids=name_of)
def test_the_docstring_is_a_sentence_and_names_every_parameter(public):
    assert re.fullmatch(r"[A-Z].* .*\.", public.__doc__.splitlines()[0])
    if inspect.isclass(public) and issubclass(public, Exception):
        return
    listed = {line.split()[0].strip("*:") for line in entries(public, "Parameters", "Attributes")}
    assert set(inspect.signature(public).parameters) - {"self"} <= listed


@pytest.mark.parametrize(
    "public",
    [
        pytest.param(one, marks=[pytest.mark.slow] if COSTLY.search(name_of(one)) else [])
        for one in PUBLIC
    ],
    ids=name_of,
)
def test_the_example_runs(public, folder):
    names = {"fucb": fucb, "__name__": "__main__"}
    example = doctest.DocTestParser().get_doctest(public.__doc__, names, name_of(public), None, 0)
    failed, tried = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS).run(example)
    assert tried and not failed


@pytest.mark.parametrize("base", BASES, ids=name_of)
def test_a_base_class_and_the_manual_give_the_true_signatures_of_what_to_define(base):
    manual = "".join(path.read_text() for path in (ROOT / "docs").rglob("api.md"))
    listed = entries(base, "A subclass gives")
    assert listed
    for line in listed:
        name, bracket, _ = line.partition("(")
        member = getattr(base, name)
        if bracket:
            assert line == f"{name}({', '.join(inspect.signature(member).parameters)})"
    assert f"| `{base.__name__}` | {', '.join(f'`{line}`' for line in listed)} |" in manual
