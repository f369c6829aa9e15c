"""The rules of docs/architecture.md, and what we rely on in Hydra's and Ray's private parts."""

import ast
import inspect
import pkgutil
import re
import subprocess
import sys

import polars as pl
import pytest

from pipeline import schema
from tests.commands import ROOT

SOURCES = {
    path.relative_to(ROOT).as_posix(): path.read_text()
    for package in ("fucb", "fucbcore", "pipeline", "dashboards")
    for path in (ROOT / package).rglob("*.py")
}
# Each may import only from those before it.
LAYERS = [
    "fucbcore", "pipeline.trial", "pipeline.config", "pipeline.run", "pipeline.results",
    "pipeline.tracking", "dashboards",
]  # fmt: skip


def imports(source):
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)
        elif isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)


def files_with(pattern):
    return {name for name, source in SOURCES.items() if re.search(pattern, source)}


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_point_one_way(layer):
    later = (*LAYERS[LAYERS.index(layer) + 1 :], "fucb.", "unittest")
    if layer == "fucbcore":
        later += ("pipeline", "hydra", "ray", "polars", "mlflow")
    wrong = [
        (name, imported)
        for name, source in SOURCES.items()
        if name.startswith(layer.replace(".", "/"))
        for imported in imports(source)
        if imported.startswith(later)
    ]
    assert not wrong


def test_addresses_stay_in_the_compiled_layer():
    raw = (
        r"ctypes|llvmlite|(?<![\w.])(address_of|record_at|array_at|floats|integers|resized|free)\("
    )
    assert {name.rpartition("/")[0] for name in files_with(raw)} == {"fucbcore/compiled"}


def test_each_librarys_private_parts_are_in_one_file():
    assert files_with(r"hydra\._") == {"pipeline/config/hydra_internals.py"}
    assert files_with(r"\bray\._|_temp_dir") == {"pipeline/run/ray_internals.py"}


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
    advice = f"Hydra has changed {name}. Mend pipeline/config/hydra_internals.py."
    try:
        found = pkgutil.resolve_name(f"{module}:{name}")
    except (ImportError, AttributeError):
        pytest.fail(advice)
    assert list(inspect.signature(found).parameters) == parameters.split(), advice


def test_rays_internals_are_where_they_were():
    advice = "Ray has changed how it starts its API server. Mend pipeline/run/ray_internals.py."
    try:
        head = inspect.getsource(
            pkgutil.resolve_name("ray._private.node:Node.start_head_processes")
        )
        start = inspect.getsource(pkgutil.resolve_name("ray._private.worker:init"))
    except (ImportError, AttributeError):
        pytest.fail(advice)
    assert "set_sigterm_handler(" in start, advice
    assert "self.start_api_server(" in head and '"_temp_dir"' in start, advice


def test_the_docs_list_the_declared_columns():
    page = (ROOT / "docs/tables.md").read_text()
    sections = dict(re.findall(r"^## `(\w+)`\n(.*?)(?=^## |\Z)", page, re.S | re.M))
    assert list(sections) == list(schema.TABLES)
    for name, columns in schema.TABLES.items():
        rows = [f"| `{key}` | {column.meaning} |" for key, column in columns.items()]
        assert re.findall(r"^\| `.*", sections[name], re.M) == rows, f"Mend docs/tables.md: {name}"


def test_an_undeclared_column_is_refused():
    with pytest.raises(KeyError, match=r"Declare \['mine'\] for the table curves"):
        schema.conformed("curves", pl.DataFrame({"cell": "a", "n": 1, "mine": 2.0}))


def test_importing_leaves_the_allocator_alone():
    script = (
        "import tracemalloc, numpy, numba, scipy.special; tracemalloc.start(); "
        "import fucbcore.simulation; print(tracemalloc.get_traced_memory()[1])"
    )
    assert int(subprocess.check_output([sys.executable, "-c", script], cwd=ROOT)) < 30 * 2**20
