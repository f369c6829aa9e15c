"""A sweep's findings in plain sentences."""

import polars as pl

from dashboards.text import league, trial_findings
from dashboards.text.display import has_loose_verdict, percent, significant
from fucbcore.base.notes import NoteKind
from fucbcore.theory import verdicts
from pipeline.results.reading import SweepTables
from pipeline.support.schema import migrated_notes

_NAMED_CELLS = 4
_MOST_NOTES, _NOTES_OF_A_KIND = 40, 3


def _which(cells: pl.DataFrame, total: int) -> str:
    """Return the start of a sentence that names these cells, or counts them if they are many."""
    if cells.height <= _NAMED_CELLS and (total == 1 or sum(map(len, cells["label"])) < 90):
        *first, last = cells["label"]
        return f"For {', '.join(first)} and {last}" if first else f"For {last}"
    return (
        f"In all {total} cells" if cells.height == total else f"In {cells.height} of {total} cells"
    )


def verdict_groups(exponents: pl.DataFrame) -> list[tuple[str, str, pl.DataFrame]]:
    """Return each verdict that some cell has, with its meaning and its cells."""
    groups = [
        (verdict, meaning, exponents.filter(pl.col("verdict") == verdict, ~has_loose_verdict()))
        for verdict, meaning in verdicts.MEANINGS.items()
    ]
    loose = "the stored verdict rests on a tolerance too wide to tell rates apart, so run it again"
    groups.append(("by the loose rule", loose, exponents.filter(has_loose_verdict())))
    return [group for group in groups if group[2].height]


def _verdict_findings(exponents: pl.DataFrame) -> list[str]:
    """Return a sentence for each verdict that some cell has."""
    return [
        f"{_which(cells, exponents.height)}, {meaning}."
        for _, meaning, cells in verdict_groups(exponents)
    ]


def _share_finding(exponents: pl.DataFrame, curves: pl.DataFrame) -> str:
    """Return a sentence that compares regret with that of uniform assignment."""
    if exponents.height == 1:
        top, share = curves.row(-1, named=True), percent(exponents["share_of_uniform"].item())
        return (
            f"At n = {top['n']:,}, mean regret is {significant(top['regret_mean'])}, or {share} "
            "of uniform assignment's."
        )
    low, high = (percent(pick(exponents["share_of_uniform"].to_list())) for pick in (min, max))
    extent = low if low == high else f"between {low} and {high}"
    return f"At the longest horizon, regret is {extent} of uniform assignment's."


def _bound_findings(curves: pl.DataFrame) -> list[str]:
    """Return a sentence that compares regret with Theorem 3.1's bound, if that applies."""
    bounded = curves.drop_nulls("upper_bound")
    if bounded.is_empty():
        return []
    closest = max((bounded["regret_mean"] / bounded["upper_bound"]).to_list())
    if closest > 1:
        return [
            "Mean regret exceeds Theorem 3.1's bound somewhere. Check the constants that the "
            "cell states."
        ]
    return [
        f"Where Theorem 3.1's upper bound applies, mean regret is at most {percent(closest)} of it."
    ]


def _limit_findings(standings: pl.DataFrame) -> list[str]:
    """Return sentences on the contenders whose limits reverse their standing at this horizon."""
    sentences = []
    for row in standings.head(_NAMED_CELLS).iter_rows(named=True):
        name, cases = row["contender"], f"of {row['limits']} cases with a limit"
        if row["ratio"] < 1 and row["faster"]:
            sentences.append(
                f"The lead of {name} need not last: its regret grows faster than the baseline's "
                f"in {row['faster']} {cases}."
            )
        elif row["ratio"] > 1 and row["slower"]:
            sentences.append(
                f"{name} may yet catch up: its regret grows more slowly than the baseline's in "
                f"{row['slower']} {cases}."
            )
    return sentences


def _league_findings(comparisons: pl.DataFrame) -> list[str]:
    """Return sentences on the contender with the least regret, if there are standings."""
    standings = league.standings(comparisons)
    if standings.is_empty():
        return []
    best = standings.row(0, named=True)
    if best["contender"] == best["baseline"]:
        first = (
            f"No contender has less regret than the baseline, {best['baseline']}, on average at "
            "the longest common horizon."
        )
    else:
        first = (
            f"The least regret at the longest common horizon is that of {best['contender']}: "
            f"{significant(1 / best['ratio'])} times lower than with {best['baseline']} (geometric "
            f"mean). Of {best['cases']} cases it is surely better in {best['better']} and surely "
            f"worse in {best['worse']}."
        )
    return [" ".join([first, *_limit_findings(standings)])]


def non_trial_cells(sweep: SweepTables) -> pl.DataFrame:
    """Return the rows of `exponents` that are not about a trial.

    No rate is claimed for a trial.
    """
    if "gains" not in sweep.tables:
        return sweep.exponents
    return sweep.exponents.filter(
        ~pl.col("scenario").is_in(sweep.tables["gains"]["scenario"].implode())
    )


def non_trial_comparisons(sweep: SweepTables) -> pl.DataFrame | None:
    """Return the rows of `comparisons` that belong in a league, or None if there are none.

    A trial's rows are left out, since their intervals cover the simulation alone. A contest in
    which only `explore` varies is left out too: the smallest value would win it, at the price of
    precision.
    """
    if "comparisons" not in sweep.tables:
        return None
    if sweep.tables["comparisons"]["contender"].str.contains(r"^explore=\S+$").all():
        return None
    rows = sweep.tables["comparisons"].join(
        non_trial_cells(sweep), on="cell", how="semi", maintain_order="left"
    )
    return rows if rows.height else None


def headline_cells(exponents: pl.DataFrame) -> pl.DataFrame:
    """Return the worst cases if the study takes them, and otherwise every cell."""
    has_worst = "worst_case_over" in exponents.columns and "sweep" not in exponents.columns
    return exponents.drop_nulls("worst_case_over") if has_worst else exponents


def single_horizon_curves(sweep: SweepTables, cells: pl.DataFrame) -> pl.DataFrame:
    """Return the rows of `curves` for those of these cells that have only one horizon."""
    curves = sweep.curves.join(cells, on="cell", how="semi", maintain_order="left")
    return curves.filter(pl.len().over("cell") == 1)


def non_trial_findings(sweep: SweepTables) -> list[str]:
    """Return sentences on the league, the verdicts and the size of regret, apart from trials."""
    exponents = headline_cells(non_trial_cells(sweep))
    if exponents.is_empty():
        return []
    curves = sweep.curves.join(non_trial_cells(sweep), on="cell", how="semi", maintain_order="left")
    comparisons = non_trial_comparisons(sweep)
    return [
        *([] if comparisons is None else _league_findings(comparisons)),
        *_verdict_findings(exponents),
        _share_finding(exponents, curves),
        *_bound_findings(curves),
    ]


def findings(sweep: SweepTables) -> list[str]:
    """Return all of a sweep's findings as paragraphs, with those on trials first."""
    answers = trial_findings.answers(sweep)
    return [*(text for one in answers for text in one.paragraphs), *non_trial_findings(sweep)]


def _sample_of_notes(rows: pl.DataFrame, total: int) -> list[str]:
    """Return the most common notes of one kind, and a sentence that counts the others."""
    common = rows.group_by("text", maintain_order=True).len()
    texts = common.sort("len", descending=True, maintain_order=True)["text"].head(_NOTES_OF_A_KIND)
    lines = [f"{_which(rows.filter(pl.col('text') == text), total)}: {text}" for text in texts]
    if others := rows.filter(~pl.col("text").is_in(texts.implode())).height:
        lines.append(f"The table notes has {others:,} more of the kind {rows['kind'][0]}.")
    return lines


def notes(exponents: pl.DataFrame, noted: pl.DataFrame | None = None) -> list[str]:
    """Return each note on these cells once, with the cells that it concerns.

    `noted` is the sweep's table of notes, or the part of it that is wanted. If the notes are too
    many to read, each kind is shown by its most common ones.
    """
    if noted is None:
        noted = migrated_notes({"exponents": exponents})
    on_results = noted.filter(pl.col("kind") != NoteKind.DATA_WARNING.value)
    rows = exponents.select("cell", "label").join(
        on_results.select("cell", "kind", "text"), on="cell", maintain_order="left_right"
    )
    total = exponents.height
    if rows["text"].n_unique() > _MOST_NOTES:
        return [line for own in rows.partition_by("kind") for line in _sample_of_notes(own, total)]
    return [f"{_which(cells, total)}: {cells['text'][0]}" for cells in rows.partition_by("text")]
