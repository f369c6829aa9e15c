"""A note is found by its kind, whatever its wording."""

import pickle

import polars as pl
import pytest

from dashboards.text import findings, paper_tables, trial_findings
from fucbcore.base.notes import NoteKind, data_warning
from pipeline.support.schema import migrated_notes
from tests.commands import QUICK, tables

pytestmark = pytest.mark.usefixtures("folder")


def reworded(sweep):
    notes = sweep.notes.with_columns(text=pl.format("A {} note. It has two sentences.", "kind"))
    return sweep._replace(tables=sweep.tables | {"notes": notes})


def test_notes_on_a_result():
    arguments = f"{QUICK} policy=famoss partition.per_axis=1 horizons=[1e5] engine.weighting=false"
    first, stored = tables(arguments), tables(arguments)
    assert first.notes.equals(stored.notes)
    assert set(first.notes["kind"]) == {NoteKind.UNMET_ASSUMPTION, NoteKind.SKEWED}
    assert " ".join(first.notes["text"]) == first.exponents["notes"].item()
    assert migrated_notes(first.tables).equals(first.notes)
    sweep = reworded(first)
    assert len(findings.notes(sweep.exponents, sweep.notes)) == 2
    caption = next(paper_tables.paper_tables_of(sweep)).key
    assert "A skewed note. It has two sentences." in caption and "A unmet" not in caption


def test_warnings_about_a_trial():
    pl.DataFrame({"t": [0, 1] * 30 + [2] * 9, "y": range(69)}).write_csv("t.csv")
    sweep = tables(
        "scenario=trial scenario.path=t.csv scenario.arm=t scenario.outcome=y functional=mean "
        "horizons=[100] replications=2"
    )
    lines = [line.strip() for line in sweep.tables["gains"]["account"][0].splitlines()]
    expected = [line for line in lines if line.startswith("Warning")]
    assert trial_findings.warnings(sweep) == expected and "only 9 rows" in expected[0]
    assert trial_findings.warnings(reworded(sweep)) == [
        "A data warning note. It has two sentences."
    ]


def test_a_note_keeps_its_kind_on_its_way_to_a_worker():
    assert pickle.loads(pickle.dumps(data_warning("look"))).kind is NoteKind.DATA_WARNING
