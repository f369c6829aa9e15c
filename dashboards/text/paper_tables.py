"""A sweep's tables as a paper would have them: a column for each swept key, and a caption."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import polars as pl

from dashboards.text import designs, display, league, trial_findings
from dashboards.text.display import TextTable, by_axes, power_of_ten
from dashboards.text.findings import (
    headline_cells,
    non_trial_cells,
    non_trial_comparisons,
    notes,
    single_horizon_curves,
)
from fucbcore.base.notes import NoteKind
from fucbcore.theory import verdicts
from pipeline.config.defaults import IMPLIED_CHOICES, departures
from pipeline.config.labels import (
    CONTENDER_GROUPS,
    GROUPS,
    NUMBERS,
    group_of,
    shown,
    shown_values,
    varying_keys,
)
from pipeline.results.reading import SweepTables, parameter_rows, swept_keys

_COLUMN_MEANINGS = {
    "slope": "Slope: of log regret on log n at the last horizons, with its 95% interval if the "
    "cell has no limit. Logarithms and rare bins can keep it far from the limit.",
    "limit [95% interval]": "Limit: that slope as n grows, from the predicted regret.",
    "upper rate": "Upper rate: the exponent that F-UCB is guaranteed.",
    "lower rate": "Lower rate: the one that no policy beats in the worst case.",
    "sim / pred": "Sim / pred: simulated over predicted regret at the last horizons.",
    "of uniform": "Of uniform: regret at the last horizon over that of random assignment.",
}
_RULE = (
    f"A cell agrees with the rate if the limit's whole interval is within {verdicts.TOLERANCE} of "
    "it and sim / pred bears the prediction out."
)
_NO_RULE = "Only a cell with a limit can agree with the rate, and none here has one."
_SHORT_VERDICTS = {
    verdicts.AGREES: "agrees", verdicts.BELOW: "below", verdicts.ABOVE: "above",
    verdicts.WITHIN_BOUND: "within bound", verdicts.DEPARTS: "departs",
    verdicts.SLOPE_NEAR: "slope near", verdicts.SLOPE_BELOW: "slope below",
    verdicts.SLOPE_ABOVE: "slope above", verdicts.TOO_SHORT: "too short",
    verdicts.TOO_NOISY: "too noisy", verdicts.UNSETTLED: "uncertain",
    verdicts.NO_BETTER: "no better", verdicts.NO_RATE: "no rate",
    verdicts.WITHHELD: "withheld",
}  # fmt: skip
_WIDEST_ROW = 85  # letters that fit across a page, at the size of a footnote
STANDINGS_KEY = (
    "A case is one problem, at the longest horizon that all its contenders have. Ratios are "
    "geometric means over cases. “Surely” counts the cases whose 95% interval for the paired "
    "difference excludes zero, which 1 in 20 would do by chance. Where both have a limit, regret "
    f"grows slower or faster if the limits' intervals lie over {verdicts.TOLERANCE} apart."
)


class PaperTable(NamedTuple):
    """A table with its file name, its title, and the `key` that its caption explains it by."""

    name: str
    title: str
    key: str
    table: TextTable


def setting_of(cells: pl.DataFrame) -> str:
    """Return the parameters that all cells share, as a list of `key=value` for a caption.

    The list has the shared choices and numbers, and the choices' own keys that are not at their
    defaults.
    """
    rows = parameter_rows(cells)
    swept = varying_keys(rows)
    idle = [k for k in ("target", "delay", "batch", "explore") if k not in departures(rows[0])]
    shared = shown_values(rows[0], [key for key in (*GROUPS, *NUMBERS) if key not in idle + swept])
    for row in rows:
        for key, text in shown_values(row, [k for k in departures(row) if "." in k]).items():
            owner = f" (for {row[group_of(key)]})" if group_of(key) in swept else ""
            shared |= {} if key in swept else {key + owner: text}
    listed = (f"{key}={text}" for key, text in shared.items() if text not in IMPLIED_CHOICES)
    return ", ".join(listed).replace('"', "")


def design_of(sweep: SweepTables, cells: pl.DataFrame) -> str:
    """Return the sentences of a caption that say what was simulated."""
    curves = sweep.curves.join(cells, on="cell", how="semi")

    def extent(column: str) -> str:
        ends = sorted({min(curves[column]), max(curves[column])})
        return " to ".join(f"{n:,}" if n < 10**4 or n % 1000 else power_of_ten(n) for n in ends)

    where = (
        " at each horizon" if curves["replications"].n_unique() == 1 else ", by cell and horizon"
    )
    return (
        f"Replications: {extent('replications')}{where}, for n = {extent('n')}. "
        f"Parameters: {setting_of(cells)}."
    )


def exponents_table(cells: pl.DataFrame) -> TextTable:
    """Return the table of exponents, with a column for each swept key.

    Worst cases come first, and cells with a limit before those without. Otherwise the first column
    changes most slowly.
    """
    keys = [key for key in swept_keys(cells) if key != "worst_case_over"]
    if keys:
        cells = cells.with_row_index("place").sort(
            [pl.col("place").min().over(keys[: k + 1]) for k in range(len(keys))],
            maintain_order=True,
        )
    cells = cells.sort(pl.col("exponent_limit").is_null(), maintain_order=True)
    headline = headline_cells(cells)
    cells = headline.vstack(cells.join(headline, on="cell", how="anti", maintain_order="left"))
    rows = [row | {row.get("worst_case_over") or "": "worst"} for row in parameter_rows(cells)]
    return by_axes(display.exponent_table(cells), rows, keys)


def regret_table(sweep: SweepTables) -> TextTable | None:
    """Return the table of regret for the cells with one horizon, or None if there are none."""
    curves = single_horizon_curves(sweep, headline_cells(non_trial_cells(sweep)))
    if curves.is_empty():
        return None
    keys = [key for key in swept_keys(curves) if key != "worst_case_over"]
    return by_axes(display.regret_table(curves), parameter_rows(curves), keys)


def exponents_key(table: TextTable) -> str:
    """Return the text that explains this table's columns and the rule for its verdicts."""
    meanings = (text for column, text in _COLUMN_MEANINGS.items() if column in table.header)
    rule = _RULE if "limit [95% interval]" in table.header else _NO_RULE
    return " ".join([*meanings, rule])


def _exponents(sweep: SweepTables) -> PaperTable:
    """Return the captioned table of exponents, with short verdicts if it would be too wide."""
    cells = sweep.exponents if non_trial_cells(sweep).is_empty() else non_trial_cells(sweep)
    table, short = exponents_table(cells), {}
    if sum(max(map(len, column)) for column in zip(*table.rows, strict=True)) > _WIDEST_ROW:
        short = _SHORT_VERDICTS
    meanings = [
        f"“{short.get(verdict, verdict).capitalize()}”: {meaning}."
        for verdict, meaning in verdicts.MEANINGS.items()
        if verdict != verdicts.AGREES and any(row[-1] == verdict for row in table.rows)
    ]
    warnings = notes(cells, sweep.notes.filter(kind=NoteKind.SKEWED.value))
    key = " ".join([design_of(sweep, cells), exponents_key(table), *meanings, *warnings])
    rows = [[*row[:-1], short.get(row[-1], row[-1])] for row in table.rows]
    return PaperTable("exponents", "Exponents of regret", key, table._replace(rows=rows))


def standings_table(comparisons: pl.DataFrame) -> TextTable:
    """Return the league's standings, with a column for each key in which contenders differ."""
    keys = [key for key in swept_keys(comparisons) if group_of(key) in CONTENDER_GROUPS]
    keys = [key for key in keys if any(f"{key}=" in name for name in comparisons["contender"])]
    named = dict(zip(comparisons["contender"], parameter_rows(comparisons), strict=True))
    standings = league.standings(comparisons)
    table = league.standings_table(comparisons)
    marked = [
        [name, "baseline" if name == baseline else row[1], *row[2:]]
        for (name, baseline), row in zip(
            standings["contender", "baseline"].rows(), table.rows, strict=True
        )
    ]
    return by_axes(table._replace(rows=marked), [named[row[0]] for row in marked], keys)


def _stacked(tables: Sequence[TextTable], titles: Sequence[str]) -> TextTable:
    """Join the tables of several questions, under a first column that names the question."""
    if len(tables) == 1:
        return tables[0]
    rows = [
        [title if k == 0 else "", *row]
        for title, table in zip(titles, tables, strict=True)
        for k, row in enumerate(table.rows)
    ]
    return TextTable(["question", *tables[0].header], rows, [k + 1 for k in tables[0].numeric])


def _of_trials(sweep: SweepTables) -> Iterator[PaperTable]:
    """Yield the captioned tables of a trial's arms and of its gains."""
    answers = trial_findings.answers(sweep)
    cells = sweep.exponents.join(sweep.tables["gains"], on="cell", how="semi")
    keys = {
        "arms": ("The trial's arms", "Estimates are adjusted for covariates."),
        "gains": ("Gain per subject from adaptive assignment", design_of(sweep, cells)),
    }
    for name, (title, key) in keys.items():
        tables = [getattr(answer, name) for answer in answers]
        if len({tuple(table.header) for table in tables}) == 1:
            if len(answers) == 1:
                title += f": {answers[0].title}"
            noise = "the trial's sampling"
            if name == "gains":
                noise += " and the simulation's noise"
            key += f" Brackets hold 95% intervals, which cover {noise}."
            if sweep.tables["gains"]["rule_gain"].has_nulls():
                key = trial_findings.OUTDATED
            yield PaperTable(name, title, key, _stacked(tables, [one.title for one in answers]))


def paper_tables_of(sweep: SweepTables) -> Iterator[PaperTable]:
    """Yield every captioned table that the sweep calls for."""
    yield _exponents(sweep)
    if regrets := regret_table(sweep):
        key = f"{design_of(sweep, non_trial_cells(sweep))} {display.REGRET_KEY}"
        yield PaperTable("regret", "Regret", key, regrets)
    comparisons = non_trial_comparisons(sweep)
    if comparisons is not None and (table := standings_table(comparisons)).rows:
        cells = non_trial_cells(sweep)
        values = {
            key: dict.fromkeys(shown(value) for value in cells[key].drop_nulls())
            for key in swept_keys(cells)
            if key not in table.header
        }
        over = "".join(f" Cases have {key}={','.join(own)}." for key, own in values.items())
        key = f"{design_of(sweep, cells)}{over} {STANDINGS_KEY}"
        yield PaperTable("standings", "Regret against the baseline's", key, table)
    if (analysed := designs.analysed(sweep)).height:
        key = f"{design_of(sweep, designs.cells_of(sweep))} {designs.key(sweep)}"
        yield PaperTable("design", designs.TITLE, key, designs.table(analysed))
    if "gains" in sweep.tables:
        yield from _of_trials(sweep)
