"""The summary that a sweep ends with."""

import textwrap
from collections.abc import Iterator

import polars as pl

from dashboards.text import designs, league, trial_findings
from dashboards.text.display import (
    EXPONENT_KEY,
    NO_LIMIT_KEY,
    REGRET_KEY,
    TextTable,
    as_text,
    exponent_table,
    regret_table,
)
from dashboards.text.findings import (
    headline_cells,
    non_trial_cells,
    non_trial_comparisons,
    notes,
    single_horizon_curves,
)
from dashboards.text.overview import MOST_READ, verdict_counts
from dashboards.text.paper_tables import STANDINGS_KEY
from pipeline.results.reading import SweepTables

_MOST_ANSWERS = 8


def _shortened(table: TextTable) -> str:
    """Return as text only as many of the table's first rows as a summary may show."""
    return as_text(table._replace(rows=table.rows[:MOST_READ]))


def _rest(rows: pl.DataFrame, noun: str) -> str:
    """Return the line that counts the rows which a summary leaves out, if there are any."""
    more = rows.height - MOST_READ
    return f"\n... and {more} more {noun}, in the report." if more > 0 else ""


def _trial_parts(sweep: SweepTables) -> Iterator[str]:
    """Yield the summary's paragraphs, tables and warnings about trials."""
    answers = trial_findings.answers(sweep)
    for answer in answers[:_MOST_ANSWERS]:
        yield "\n".join(
            textwrap.fill(text, 100, break_on_hyphens=False) for text in answer.paragraphs
        )
        yield as_text(answer.arms)
        if len(answer.rule.rows) > 1:
            yield as_text(answer.rule)
        yield f"{trial_findings.GAINS_KEY}\n{_shortened(answer.gains)}"
    if len(answers) > _MOST_ANSWERS:
        yield f"... and {len(answers) - _MOST_ANSWERS} more answers, in the report."
    yield "\n".join(trial_findings.warnings(sweep))


def _exponent_tables(cells: pl.DataFrame) -> str:
    """Return the table of exponents, in which the cells with only a slope stand apart."""
    has_limit = pl.col("exponent_limit").is_not_null()
    parts = (cells.filter(has_limit), cells.filter(~has_limit))
    return f"\n\n{NO_LIMIT_KEY}\n".join(
        as_text(exponent_table(part)) for part in parts if part.height
    )


def _model_parts(sweep: SweepTables) -> Iterator[str]:
    """Yield the summary's exponents, notes and standings for the cells that are not trials."""
    exponents = headline_cells(non_trial_cells(sweep))
    if exponents.is_empty():
        return
    single = single_horizon_curves(sweep, exponents)
    several = exponents.join(single, on="cell", how="anti", maintain_order="left")
    if (exponents["explore"] == 0).any():  # otherwise every exponent is 1
        if several.height:
            yield (
                _exponent_tables(several.head(MOST_READ))
                + _rest(several, "cells")
                + f"\n{EXPONENT_KEY}"
            )
        if several.height > MOST_READ:
            yield as_text(verdict_counts(exponents))
        if single.height:
            table = as_text(regret_table(single.head(MOST_READ))) + _rest(single, "cells")
            yield f"{table}\n{textwrap.fill(REGRET_KEY, 100)}"
        yield "\n".join(notes(exponents, sweep.notes))
    if (comparisons := non_trial_comparisons(sweep)) is not None:
        table = _shortened(league.standings_table(comparisons))
        yield f"{table}\n{textwrap.fill(STANDINGS_KEY, 100)}"


def _design_parts(sweep: SweepTables) -> Iterator[str]:
    """Yield the summary's table of precision against regret, if the sweep has one."""
    if (analysed := designs.analysed(sweep)).height:
        table = _shortened(designs.table(analysed)) + _rest(analysed, "rows")
        yield f"{table}\n{textwrap.fill(designs.key(sweep), 100)}"


def summary_text(sweep: SweepTables) -> str:
    parts = [*_trial_parts(sweep), *_model_parts(sweep), *_design_parts(sweep)]
    return "\n\n".join(filter(None, parts))
