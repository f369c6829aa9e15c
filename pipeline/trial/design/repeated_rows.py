"""Rows that are not separate subjects, each assigned alone: repeated visits, and clusters."""

from collections.abc import Sequence

import numpy as np
import polars as pl
from scipy import special

from fucbcore.base.arrays import Keys
from fucbcore.base.errors import InvalidInput
from fucbcore.base.notes import data_warning
from pipeline.trial.parsing.columns import CLUSTER_LIKE, VISIT_LIKE, RawTable
from pipeline.trial.spec import TrialSpec, normalised

_FEWEST_CLUSTERS = 3  # in each arm
_MOST_VISITS = 24  # of each subject
_BY_CHANCE = 1e-6


def numbered(columns: Sequence[pl.Series]) -> Keys:
    """Return a number for each row's combination of values, counting from 0 in sorted order."""
    frame = pl.DataFrame({str(k): column for k, column in enumerate(columns)})
    return frame.select(pl.struct(pl.all()).rank("dense")).to_series().to_numpy().astype(int) - 1


def _distinct(*columns: pl.Series) -> int:
    """Return the number of distinct combinations of values in these columns."""
    return pl.DataFrame({str(k): column for k, column in enumerate(columns)}).n_unique()


def _decides_arm(column: pl.Series, arm: Keys) -> bool:
    """Return whether rows with one value share an arm, but for a few strays, as clusters do."""
    sizes, count = np.bincount(arm), column.n_unique()
    repeats, apart = len(arm) - count, 1 - sizes.max() / len(arm)
    if repeats < len(arm) / 20:
        return False
    pairs = pl.DataFrame({"value": column, "arm": arm}).group_by("value", "arm").len()
    strays = len(arm) - int(pairs.group_by("value").agg(pl.max("len"))["len"].sum())
    if strays > repeats * apart / 10 or special.bdtr(strays, repeats, apart) > _BY_CHANCE:
        return False
    # A dose that is 0 throughout the control arm makes no cluster of that arm.
    return bool(CLUSTER_LIKE.search(normalised(column.name))) or (
        count >= _FEWEST_CLUSTERS * len(sizes)
        and bool((pairs["len"].to_numpy() <= sizes[pairs["arm"]] / 2).all())
    )


def describe_copies(raw: RawTable, spec: TrialSpec) -> list[str]:
    """Return a warning if whole rows repeat far more often than with shuffled outcomes."""
    outcomes, rest = raw.cells[spec.outcome], [*raw.cells.drop(spec.outcome), *raw.others]
    copies, by_chance = (
        len(outcomes) - _distinct(own, *rest) for own in (outcomes, outcomes.shuffle(0))
    )
    warning = data_warning(f"{copies:,} rows repeat another row. If they are copies, remove them.")
    return [warning] if copies >= 10 + 5 * by_chance else []


def _refuse_visits(subject: pl.Series, raw: RawTable, spec: TrialSpec) -> None:
    """Refuse a file in which this column seems to name subjects who have a row for each visit."""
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
    """Return the coarsest column whose values seem to have been randomised whole, or None."""
    for columns in (raw.others, [raw.cells[name] for name in spec.covariates]):
        found = [column for column in columns if _decides_arm(column, arm)]
        for column in found:
            _refuse_visits(column, raw, spec)
        if found:
            return min(found, key=pl.Series.n_unique)
    return None
