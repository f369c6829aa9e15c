"""Rows that are not separate subjects, each assigned alone: repeated visits, and clusters."""

import math
from collections.abc import Sequence

import numpy as np
import polars as pl

from fucbcore.checks import InvalidInput
from fucbcore.grids import Keys
from pipeline.trial.columns import VISIT_LIKE, RawTable
from pipeline.trial.spec import TrialSpec, normalised

_FEWEST_CLUSTERS, _MOST_VISITS = 3, 24  # in each arm; of each subject
_BY_CHANCE = 1e-6


def numbered(columns: Sequence[pl.Series]) -> Keys:
    """Each row's combination of values, numbered from 0 in their order."""
    frame = pl.DataFrame({str(k): column for k, column in enumerate(columns)})
    return frame.select(pl.struct(pl.all()).rank("dense")).to_series().to_numpy().astype(int) - 1


def _distinct(*columns: pl.Series) -> int:
    return pl.DataFrame({str(k): column for k, column in enumerate(columns)}).n_unique()


def _decides_arm(column: pl.Series, arm: Keys) -> bool:
    """Whether rows with the same value always share an arm, as clusters of some size would."""
    sizes, count = np.bincount(arm), column.n_unique()
    repeats, agreeing = len(arm) - count, math.log(sizes.max() / len(arm))
    if repeats < len(arm) / 20 or repeats * agreeing > math.log(_BY_CHANCE):
        return False
    if count < _FEWEST_CLUSTERS * len(sizes) or _distinct(column, pl.Series(arm)) > count:
        return False
    # A dose that is 0 throughout the control arm makes no cluster of that arm.
    pairs = pl.DataFrame({"value": column, "arm": arm}).group_by("value", "arm").len()
    return bool((pairs["len"].to_numpy() <= sizes[pairs["arm"]] / 2).all())


def _refuse_visits(subject: pl.Series, raw: RawTable, spec: TrialSpec) -> None:
    count, covariates = subject.n_unique(), [raw.cells[name] for name in spec.covariates]
    are_fixed = bool(covariates) and _distinct(subject, *covariates) == count
    for visit in [*raw.others, *covariates]:
        if (
            (are_fixed or VISIT_LIKE.search(normalised(visit.name)))
            and visit.n_unique() <= min(_MOST_VISITS, 2 * len(subject) / count)
            and _distinct(subject, visit) == len(subject)
        ):
            values = visit.drop_nulls().unique().sort()
            raise InvalidInput(
                f"The {len(subject):,} rows of {spec.path} seem to be {count:,} subjects: the id "
                f"{subject.name} is repeated, once for each {visit.name} ({', '.join(values)}). "
                f"Keep one row each with a filter such as 'scenario.where=\"{visit.name} == "
                f"{values[-1]}\"', or set scenario.cluster={subject.name} to pool them."
            )


def undeclared_cluster(raw: RawTable, arm: Keys, spec: TrialSpec) -> pl.Series | None:
    """The coarsest column whose values, and not single rows, seem to have been randomised."""
    for columns in (raw.others, [raw.cells[name] for name in spec.covariates]):
        found = [column for column in columns if _decides_arm(column, arm)]
        for column in found:
            _refuse_visits(column, raw, spec)
        if found:
            return min(found, key=pl.Series.n_unique)
    return None
