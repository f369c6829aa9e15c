"""The check of whether a sweep's repeat gave the same numbers."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from pipeline.results.reading import SweepTables, parameter_columns, provenance_of

_ROUNDING = 1e-9  # relative; another processor adds up in another order
_LOSSES = ("regret", "suboptimal")
_DECIDING_LIBRARIES = ("numpy", "numba", "scipy")


class RepeatCheck(NamedTuple):
    """Whether a repeat's numbers differ from the original's, and the sentences that say how."""

    differs: bool
    sentences: list[str]


def _counterparts(old: SweepTables, new: SweepTables) -> dict[str, str]:
    """Map the id of each new cell to the id of the same cell in the original.

    Ids change with a trial's data, and with keys that later releases added.
    """
    shared = set(parameter_columns(old.exponents)) & set(parameter_columns(new.exponents))
    keys = sorted(shared - {"scenario.path", "scenario.content"})
    ids = set(old.exponents["cell"])
    named = {row[1:]: row[0] for row in old.exponents.select("cell", *keys).rows()}
    found = {
        cell: cell if cell in ids else named.get(tuple(values))
        for cell, *values in new.exponents.select("cell", *keys).rows()
    }
    return {cell: other for cell, other in found.items() if other}


def _paired(table: str, old: SweepTables, new: SweepTables, *keys: str) -> pl.DataFrame:
    """Join a table of the repeat to the original's, whose columns get the suffix `_old`."""
    renamed = pl.col("cell").replace_strict(_counterparts(old, new), default=None)
    rows = new.tables[table].with_columns(renamed.cast(pl.String))
    return rows.join(old.tables[table], on=["cell", *keys], suffix="_old", maintain_order="left")


def _setting(record: Mapping[str, Any]) -> dict[str, Any]:
    """Return the versions and the processor in a record, since they can change the numbers."""
    return (
        {f"fucb's {key}": record.get(key) for key in ("version", "commit")}
        | {"Python": record.get("python"), "the processor": record.get("processor")}
        | {name: record.get("libraries", {}).get(name) for name in _DECIDING_LIBRARIES}
    )


def _what_changed(old: SweepTables, new: SweepTables, pairs: pl.DataFrame) -> Iterator[str]:
    """Yield sentences on the changes of data or versions that may explain a difference."""
    if (
        "scenario.content_old" in pairs
        and pairs["scenario.content"].ne_missing(pairs["scenario.content_old"]).any()
    ):
        yield "The trial's data are not the same."
    before, now = (_setting(provenance_of(sweep.folder)) for sweep in (old, new))
    if not any(before.values()):
        yield "The original is from a release that did not record its versions."
    elif changed := [f"{k} was {v} and is {now[k]}" for k, v in before.items() if v != now[k]]:
        yield f"What has changed: {'; '.join(changed)}."


def _verdicts(old: SweepTables, new: SweepTables) -> Iterator[str]:
    """Yield a sentence on the verdicts that differ, if any do."""
    pairs = _paired("exponents", old, new)
    changed = pairs.filter(pl.col("verdict") != pl.col("verdict_old"))
    if changed.height:
        label, before, now = changed.select("label", "verdict_old", "verdict").row(0)
        yield (
            f"{changed.height} of {pairs.height} verdicts differ. For {label} it was "
            f'"{before}", and is "{now}".'
        )


def compare(old: SweepTables, new: SweepTables) -> RepeatCheck:
    """Compare a repeat with its original, replication by replication."""
    if "gains" in old.tables and old.tables["gains"]["rule_gain"].has_nulls():
        why = "its release simulated trials differently, and its findings could be false"
        return RepeatCheck(False, [f"Not compared with the original: {why}. Use the new results."])
    pairs = _paired("replications", old, new, "n", "replication")
    if pairs.is_empty():
        return RepeatCheck(
            False, ["Not compared: the two sweeps share no cell at the same horizon."]
        )
    now, before = (pairs.select(name + end for name in _LOSSES).to_numpy() for end in ("", "_old"))
    scale = np.maximum(np.maximum(abs(now), abs(before)), np.finfo(float).tiny)
    gaps = np.nan_to_num(abs(now - before) / scale, nan=1).max(axis=1)
    count, worst = int((gaps > _ROUNDING).sum()), int(gaps.argmax())
    total = f"{pairs.height:,} replications"
    if not pairs.height == old.replications.height == new.replications.height:
        total += f" that both have (the original has {old.replications.height:,})"
    if count:
        row = pairs.row(worst, named=True)
        first = (
            f"The numbers DIFFER in {count:,} of the {total}, by up to {100 * gaps[worst]:.2g}% "
            f"({row['label']}, n = {row['n']:,})."
        )
    else:
        how = f"up to rounding (at most {gaps[worst]:.0e})" if gaps[worst] else "bit for bit"
        first = f"The numbers are the same, {how}: regret and wrong assignments in all {total}."
    reasons = _what_changed(old, new, pairs) if gaps[worst] else ()
    return RepeatCheck(count > 0, [first, *_verdicts(old, new), *reasons])
