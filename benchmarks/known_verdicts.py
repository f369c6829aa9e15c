"""How often verdicts and limits are right, on 300 random models whose exponent is known."""

import contextlib
import io
import tempfile
from collections.abc import Sequence
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from typing import Any

import polars as pl

import fucb
from benchmarks.known_models import keys_of, problem
from fucbcore.theory import verdicts
from fucbcore.theory.verdicts import TOLERANCE

# The method was developed on seeds below 1000.
SEEDS = range(1000, 1300)
_PER_BIN, _REPLICATIONS = (3e2, 3e3, 3e4, 3e5), 4
_GIVEN = (verdicts.AGREES, verdicts.BELOW, verdicts.ABOVE, verdicts.WITHIN_BOUND)


def is_false(row: dict[str, Any], truth: float) -> bool:
    """Return whether a cell's verdict, or the upper rate that it claims, is untrue."""
    excess = truth - (row["upper_rate"] or row["lower_rate"] or truth)
    untrue = {
        verdicts.AGREES: abs(excess) > TOLERANCE,
        verdicts.BELOW: excess >= 0,
        verdicts.ABOVE: excess <= 0,
        verdicts.DEPARTS: True,
        verdicts.NO_BETTER: row["share_of_uniform"] < 0.8,
    }
    return excess > TOLERANCE or untrue.get(row["verdict"], False)


def judged(seed: int) -> dict[str, Any]:
    """Run one model as a user would, and set its row of `exponents` against the truth."""
    made, cubes = problem(seed), fucb.partitions.Cubic()
    space = fucb.covariates.Space(made.d, fucb.covariates.Uniform())
    keys = keys_of(seed) | {"backend": "serial", "tracking": False, "report": False}
    keys["horizons"] = [cubes.horizon_with(size, space, 1) for size in _PER_BIN]
    with tempfile.TemporaryDirectory() as output, contextlib.redirect_stdout(io.StringIO()):
        with contextlib.redirect_stderr(io.StringIO()):
            found = fucb.sweep(**keys, replications=_REPLICATIONS, output=output)
        assert found is not None
        row = found.exponents.row(0, named=True)
    low, high = row["exponent_limit_low"], row["exponent_limit_high"]
    return {
        "seed": seed,
        "stated_as": "Model" if made.is_stated else "Scenario",
        "truth": made.exponent,
        "low": low,
        "high": high,
        "verdict": row["verdict"],
        "has_verdict": row["verdict"] in _GIVEN,
        "is_false": is_false(row, made.exponent),
        "covers": None if low is None else low <= made.exponent <= high,
    }


def main(seeds: Sequence[int] = SEEDS) -> None:
    pl.Config(tbl_rows=-1, tbl_cols=-1, tbl_width_chars=200, float_precision=3)
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        table = pl.DataFrame(pool.map(judged, seeds), infer_schema_length=None)
    print(table.filter(pl.col("is_false") | ~pl.col("covers") | ~pl.col("has_verdict")))
    print(table["verdict"].value_counts(sort=True))
    counts = {
        "cells": pl.len(),
        "verdicts": pl.sum("has_verdict"),
        "false": pl.sum("is_false"),
        "intervals": pl.count("covers"),
        "covering": pl.sum("covers"),
    }
    print(table.group_by("stated_as").agg(**counts), table.select(**counts), sep="\n")
