"""The rules of the architecture page, and what we rely on in the private parts of libraries."""

import ast
import inspect
import pkgutil
import re
import subprocess
import sys
from collections import defaultdict
from graphlib import TopologicalSorter

import numba
import polars as pl
import pytest

from fucbcore.compiled import cache
from pipeline.support import schema
from tests.commands import ROOT

SOURCES = {
    path.relative_to(ROOT).as_posix(): path.read_text()
    for package in ("fucb", "fucbcore", "pipeline", "dashboards")
    for path in (ROOT / package).rglob("*.py")
}
MODULES = {
    name.removesuffix(".py").removesuffix("/__init__").replace("/", "."): source
    for name, source in SOURCES.items()
}
LIVE = {name: source for name, source in MODULES.items() if "._compat" not in name}
# Each may import only from itself and from those before it.
LAYERS = [
    *(f"fucbcore.{name}" for name in (
        "base", "compiled", "plugins", "covariates", "partitions", "functionals", "families",
        "scenarios", "inference", "populations", "policies", "engines", "simulation", "theory",
        "allocator",
    )),
    *(f"pipeline.{name}" for name in ("support", "trial", "config", "run", "results", "tracking")),
    *(f"dashboards.{name}" for name in (
        "combining", "text", "export", "figures", "report", "notebook", "__main__",
    )),
    *(f"pipeline.{name}" for name in ("publish", "study", "sweep", "ui", "upload", "commands")),
    "fucb",
]  # fmt: skip
ROOTS = ("fucbcore", "pipeline", "dashboards")


def imports(source):
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)
        elif isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)


def files_with(pattern):
    return {name for name, source in SOURCES.items() if re.search(pattern, source)}


def modules_imported_by(name):
    """Those of ours, wherever in the file the import stands."""
    found = (one if one in MODULES else one.rpartition(".")[0] for one in imports(MODULES[name]))
    return {one for one in found if one.partition(".")[0] in (*ROOTS, "fucb")} - {name}


def layer_of(module):
    if module == "dashboards":  # it hands on `Sweep` and `load`
        return LAYERS.index("dashboards.notebook")
    (place,) = (k for k, layer in enumerate(LAYERS) if f"{module}.".startswith(f"{layer}."))
    return place


def test_every_folder_has_a_layer_and_imports_point_one_way():
    upwards = [
        (name, imported)
        for name in LIVE.keys() - ROOTS
        for imported in modules_imported_by(name) - {"fucbcore", "pipeline"}
        if layer_of(imported) > layer_of(name)
    ]
    assert not upwards


def test_no_import_goes_round_in_a_circle():
    assert list(
        TopologicalSorter({name: modules_imported_by(name) for name in LIVE}).static_order()
    )


def test_live_code_uses_no_old_name():
    old = {
        (name, imported) for name in LIVE for imported in modules_imported_by(name) - LIVE.keys()
    }
    assert old == {(package, f"{package}._compat") for package in ROOTS}


def test_the_mathematics_needs_no_part_of_the_pipelines_stack():
    stack = ("hydra", "ray", "polars", "mlflow", "unittest")
    core = (source for name, source in MODULES.items() if name.startswith("fucbcore"))
    assert not [one for source in core for one in imports(source) if one.startswith(stack)]


@pytest.mark.parametrize("package", ROOTS)
def test_a_package_has_few_loose_files(package):
    assert len(list((ROOT / package).glob("*.py"))) <= 8


def test_a_class_name_has_one_meaning():
    homes = defaultdict(list)
    for name, source in LIVE.items():
        for found in re.findall(r"^class ([A-Z]\w*)", source, re.M):
            homes[found].append(name)
    # Users know these two by their groups, as covariates=uniform and policy=uniform.
    assert [name for name, own in homes.items() if len(own) > 1] == ["Uniform"]


def test_no_kernel_depends_on_a_file_that_the_compile_cache_ignores():
    ignored = tuple(f"fucbcore.{folder}" for folder in cache.WITHOUT_KERNELS)
    has_kernels = re.compile(r"^@(kernel|factory|inline|device)\b|\bp: Record\b", re.M)
    waiting = {
        name for name in LIVE if name.startswith("fucbcore.") and has_kernels.search(LIVE[name])
    }
    reached = set()
    while waiting := waiting - reached:
        reached |= waiting
        waiting = {one for name in waiting for one in modules_imported_by(name)}
    assert not [name for name in reached if name.startswith(ignored)]


def test_addresses_stay_in_the_compiled_layer():
    raw = (
        r"ctypes|llvmlite|(?<![\w.])(address_of|record_at|array_at|floats|integers|resized|free)\("
    )
    assert {name.rpartition("/")[0] for name in files_with(raw)} == {
        "fucbcore/compiled",
        "fucbcore/_compat",
    }


def test_each_librarys_private_parts_are_in_one_file():
    assert files_with(r"(?<!\.)\bhydra\._") == {"pipeline/config/hydra/internals.py"}
    assert files_with(r"\bray\._|_temp_dir") == {"pipeline/run/ray/internals.py"}
    of_numba = r"numba\.core|_can_compile|\.targetoptions|\.overloads|_lookup_global"
    assert files_with(of_numba) == {"fucbcore/compiled/numba_internals.py"}


@pytest.mark.parametrize(
    ("module", "name", "parameters"),
    [
        ("hydra._internal.utils", "get_args_parser", ""),
        ("hydra._internal.utils", "create_config_search_path", "search_path_dir"),
        ("hydra._internal.hydra", "Hydra.create_main_hydra2", "task_name config_search_path"),
        (
            "hydra._internal.config_loader_impl",
            "ConfigLoaderImpl._apply_overrides_to_config",
            "overrides cfg",
        ),
        ("hydra._internal.config_repository", "ConfigRepository.load_config", "self config_path"),
        (
            "hydra._internal.core_plugins.basic_sweeper",
            "BasicSweeper.split_arguments",
            "overrides max_batch_size",
        ),
    ],
)
def test_hydras_internals_are_where_they_were(module, name, parameters):
    advice = f"Hydra has changed {name}. Mend pipeline/config/hydra/internals.py."
    try:
        found = pkgutil.resolve_name(f"{module}:{name}")
    except (ImportError, AttributeError):
        pytest.fail(advice)
    assert list(inspect.signature(found).parameters) == parameters.split(), advice


def test_rays_internals_are_where_they_were():
    advice = "Ray has changed how it starts its API server. Mend pipeline/run/ray/internals.py."
    try:
        head = inspect.getsource(
            pkgutil.resolve_name("ray._private.node:Node.start_head_processes")
        )
        start = inspect.getsource(pkgutil.resolve_name("ray._private.worker:init"))
    except (ImportError, AttributeError):
        pytest.fail(advice)
    assert "set_sigterm_handler(" in start, advice
    assert "self.start_api_server(" in head and '"_temp_dir"' in start, advice


def test_numbas_internals_are_where_they_were():
    advice = "numba has changed {}. Mend fucbcore/compiled/numba_internals.py."
    used = re.findall(r"\b(cgutils|imputils|sigutils)\.(\w+)", "".join(SOURCES.values()))
    paths = [f"numba.core.{module}:{name}" for module, name in used]
    for path in [*paths, "numba.core.registry:cpu_target.typing_context._lookup_global"]:
        try:
            pkgutil.resolve_name(path)
        except (ImportError, AttributeError):
            pytest.fail(advice.format(path))
    stated = numba.njit("f8(f8)", fastmath=True)(lambda x: x)
    for name in ("targetoptions", "locals", "overloads", "_can_compile", "disable_compile"):
        assert hasattr(stated, name), advice.format(f"a dispatcher's {name}")
    assert stated.targetoptions["fastmath"] and not stated._can_compile, advice.format(
        "its options"
    )


def test_the_docs_list_the_declared_columns():
    page = (ROOT / "docs/reference/tables.md").read_text()
    sections = dict(re.findall(r"^## `(\w+)`\n(.*?)(?=^## |\Z)", page, re.S | re.M))
    assert list(sections) == list(schema.TABLES)
    for name, columns in schema.TABLES.items():
        rows = [f"| `{key}` | {column.meaning} |" for key, column in columns.items()]
        assert re.findall(r"^\| `.*", sections[name], re.M) == rows, f"Mend tables.md: {name}"


def test_an_undeclared_column_is_refused():
    with pytest.raises(KeyError, match=r"Declare \['mine'\] for the table curves"):
        schema.conformed("curves", pl.DataFrame({"cell": "a", "n": 1, "mine": 2.0}))


def test_importing_leaves_the_allocator_alone():
    script = (
        "import tracemalloc, numpy, numba, scipy.special; tracemalloc.start(); "
        "import fucbcore.simulation; print(tracemalloc.get_traced_memory()[1])"
    )
    assert int(subprocess.check_output([sys.executable, "-c", script], cwd=ROOT)) < 30 * 2**20
