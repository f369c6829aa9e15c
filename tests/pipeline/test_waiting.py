"""Short work starts no Ray, and nothing is done twice."""

import pytest

from dashboards import load
from dashboards.export import drawing
from pipeline.results import summaries
from pipeline.run import execute
from pipeline.run import in_process as in_process_tasks
from pipeline.run.plan import Plan
from pipeline.run.ray import session
from pipeline.run.store import Store
from pipeline.support.child import Child
from pipeline.tracking import database
from tests.commands import QUICK, grid, in_process, regrets, tables

pytestmark = pytest.mark.usefixtures("folder")


def refuse(*arguments, **keys):
    raise AssertionError("this work was not needed")


@pytest.mark.parametrize(
    ("arguments", "is_here"),
    [
        (QUICK, True),
        (f"{QUICK} backend=ray", False),
        (f"{QUICK} backend.workers=1", False),
        ("d=1,2,3", False),
        ("d=1,2,3 backend=serial", True),
    ],
)
def test_only_short_work_with_no_backend_given_stays_in_this_process(arguments, is_here):
    cells, settings = grid(arguments)
    assert execute.stays_here(settings.backend, Plan(cells, Store(settings.output))) == is_here


@pytest.mark.slow
def test_work_that_outlasts_its_estimate_moves_to_one_ray_for_all_rounds(monkeypatch):
    started, local = [], session.local
    monkeypatch.setattr(session, "local", lambda *given: started.append(1) or local(*given))
    monkeypatch.setattr(in_process_tasks, "_LONGEST_SECONDS", 0)
    arguments = f"{QUICK} d=3 seed=0,1 precision=0.01"
    assert in_process(f"{arguments} backend=auto") == in_process(f"{arguments} output=serial") == 0
    assert started == [1] and regrets(load("results")) == regrets(load("serial"))


@pytest.mark.slow
def test_a_second_run_predicts_and_draws_nothing_but_what_was_edited(monkeypatch):
    assert in_process(f"{QUICK} d=3 report=true") == 0
    first, converted, convert = load(), [], drawing._converted
    original = (first.folder / "figures/regret.png").read_bytes()
    (first.folder / "figures/regret.png").write_text("mine")
    monkeypatch.setattr(summaries, "forecast", refuse)
    monkeypatch.setattr(drawing, "_converted", lambda svg: converted.append(svg) or convert(svg))
    assert in_process(f"{QUICK} d=3 report=true") == 0
    second = load()
    assert second.folder != first.folder and len(converted) == 1
    assert (second.folder / "figures/regret.png").read_bytes() == original
    assert all(table.equals(second.tables[name]) for name, table in first.tables.items())


def test_a_stored_summary_is_not_taken_for_other_replications():
    tables(QUICK)
    more = f"{QUICK} replications=5"
    assert tables(more).curves.equals(tables(f"{more} output=fresh").curves)


@pytest.mark.parametrize("code", [drawing.VEGA, "raise SystemExit"], ids=["alive", "dead"])
def test_figures_are_the_same_with_and_without_the_child(folder, code):
    specs = {name: {"mark": "text", "title": name, "data": {"values": []}} for name in ("é", "b")}
    with Child(code) as vega:
        assert drawing.draw(specs, folder, [], vega) == drawing.draw(specs, folder, [], None)


@pytest.mark.slow
def test_the_empty_database_is_kept_and_a_damaged_one_is_not_used(folder):
    def connected(name):
        (folder / name).mkdir()
        return database.connect(folder / name, cache=folder / "cache").search_experiments()

    connected("first")
    (kept,) = (folder / "cache").iterdir()
    (default,) = connected("second")
    assert default.artifact_location.endswith("second/mlartifacts")
    assert list((folder / "cache").iterdir()) == [kept]
    kept.write_bytes(kept.read_bytes()[:5000])
    assert len(connected("third")) == 1
