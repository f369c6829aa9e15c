"""What was read, in sentences that make a misreading visible."""

import re
from collections.abc import Sequence

import numpy as np
import polars as pl
from scipy import special

from fucbcore.base.arrays import Array, Keys
from fucbcore.base.errors import InvalidInput, InvalidValue
from fucbcore.base.notes import data_warning
from pipeline.trial.parsing.variables import DATES, MOST_LEVELS, Covariate
from pipeline.trial.spec import TrialSpec, normalised

_SMALL_ARM = 30
_NEARLY_CONSTANT = 0.95  # the share of equal outcomes above which the user is warned
ATTRITION_LEVEL = 0.05
_CODE_LIKE = re.compile(r"(?<![a-z])id$|code|site|region|district|state|county|cent(re|er)|zip")


def describe_guess(arms: Sequence[str]) -> str:
    """Return a line that says that the encoding was guessed, or refuse if an arm depends on it."""
    for label in arms:
        if not label.isascii():
            raise InvalidInput(
                f"The file is not UTF-8, so the arm {label!r} depends on its code page. If that "
                "reads right, set scenario.encoding=cp1252; otherwise name the right one."
            )
    return (
        "The file is not UTF-8 and was read as cp1252. If labels look wrong, set scenario.encoding."
    )


def describe_arms(labels: Sequence[str], arm: Keys, spec: TrialSpec) -> list[str]:
    """Return lines on the arms' sizes, and refuse a single arm or an arm of a single row."""
    if len(labels) < 2:
        raise InvalidValue(
            "scenario.arm", spec.arm, f"a column with two or more arms, not only {labels[0]!r}"
        )
    counts = dict(zip(labels, np.bincount(arm).tolist(), strict=True))
    lines = [
        "Arms: " + ", ".join(f"{label} ({count:,} rows)" for label, count in counts.items()) + "."
    ]
    for label, count in counts.items():
        if count == 1:
            raise InvalidInput(
                f"The arm {label!r} has a single row. If that is a total or a typo, remove it."
            )
        if count < _SMALL_ARM:
            lines.append(
                data_warning(
                    f"the arm {label!r} has only {count} rows, so its law is barely known."
                )
            )
    return lines


def _by_arm(values: Array, arm: Keys) -> Array:
    """Return the mean of the values in each arm."""
    return np.bincount(arm, values) / np.bincount(arm)


def describe_numbers(values: Array, unit: str, arm: Keys) -> str:
    """Return a phrase with the values' unit, their range and their mean in each arm."""
    means = ", ".join(f"{mean:.7g}" for mean in _by_arm(values, arm))
    kind = f"numbers in {unit}" if unit else "numbers"
    return f"{kind} from {values.min():.8g} to {values.max():.8g}; means by arm {means}"


def describe_outcome(outcome: Array, unit: str, arm: Keys, spec: TrialSpec) -> list[str]:
    """Return lines on the outcome, and refuse one that is constant or of an extreme scale."""
    values, counts = np.unique(outcome, return_counts=True)
    if len(values) == 1:
        raise InvalidValue(
            "scenario.outcome", spec.outcome, f"a column that varies, not always {values[0]:g}"
        )
    if not 1e-100 < np.ptp(values / 2) < 1e100:
        allowed = f"in units that put its range, {values[0]:g} to {values[-1]:g}, nearer to 1"
        raise InvalidValue("scenario.outcome", spec.outcome, allowed)
    better = "Lower" if spec.lower_is_better else "Higher"
    lines = [f"Outcome {spec.outcome}: {describe_numbers(outcome, unit, arm)}. {better} is better."]
    if counts.max() > _NEARLY_CONSTANT * len(outcome):
        lines.append(
            data_warning(
                f"{counts.max() / len(outcome):.1%} of outcomes are {values[counts.argmax()]:g}, "
                f"so the results rest on {len(outcome) - counts.max():,} rows."
            )
        )
    return lines


def describe_covariate(covariate: Covariate, x: Array, arm: Keys, spec: TrialSpec) -> str:
    """Return a line that says how a covariate was read, and how it compares between arms."""
    start, codes = f"Covariate {covariate.name}:", np.searchsorted(covariate.places, x)
    if len(covariate.values) == 1:
        return f"{start} constant, so left out."
    if covariate.is_categorical:
        top = int(np.bincount(codes).argmax())
        shares = ", ".join(f"{share:.0%}" for share in _by_arm(codes == top, arm))
        listed = ", ".join(covariate.values)
        return f"{start} categories {listed}; share of {covariate.values[top]} by arm {shares}."
    values = np.asarray(covariate.values, dtype=float)
    if covariate.unit == DATES:
        means = ", ".join(map(covariate.shown, _by_arm(values[codes], arm).round()))
        extent = " to ".join(map(covariate.shown, values[[0, -1]]))
        return f"{start} continuous, dates from {extent}; means by arm {means}."
    line = f"{start} continuous, {describe_numbers(values[codes], covariate.unit, arm)}."
    may_be_codes = len(values) <= MOST_LEVELS and not covariate.unit and not (values % 1).any()
    if may_be_codes and spec.categorical is None:
        line += f" If its {len(values)} values are codes, list it in scenario.categorical."
        if _CODE_LIKE.search(normalised(covariate.name)):
            return data_warning(line[0].lower() + line[1:])
    return line


def _attrition_p_value(lost: Array, sizes: Array) -> float:
    """Return the p-value of Pearson's test of equal shares lost, with Yates' correction."""
    share = lost.sum() / sizes.sum()
    apart = (np.abs(lost - share * sizes) - 0.5).clip(0)
    return float(special.chdtrc(len(lost) - 1, (apart**2 / (sizes * share * (1 - share))).sum()))


def _losses(arms: pl.Series, is_lost: pl.Series) -> tuple[pl.DataFrame, str, float]:
    """Return each arm's lost rows as a table and in words, and the p-value of equal shares."""
    table = pl.DataFrame({"arm": arms, "lost": is_lost}).drop_nulls()
    table = table.group_by("arm").agg(pl.sum("lost"), pl.len()).sort("arm")
    if not table["lost"].sum():
        return table, "", 1.0
    counts = ", ".join(f"{lost:,} of {size:,} in the arm {arm}" for arm, lost, size in table.rows())
    return table, counts, _attrition_p_value(*table["lost", "len"].to_numpy().astype(float).T)


def describe_attrition(
    arms: pl.Series, is_lost: pl.Series, means: dict[str, float], extent: Array, spec: TrialSpec
) -> list[str]:
    """Return a line on missing outcomes, which is a warning if the arms lose unequal shares.

    `arms` and `is_lost` cover all rows. `means` and `extent` describe the outcomes that were seen.
    """
    table, counts, p_value = _losses(arms, is_lost)
    if p_value >= ATTRITION_LEVEL:
        return [f"Missing {spec.outcome} by arm: {counts}."] if counts else []
    bounds = ", ".join(
        "{:,.6g} to {:,.6g} in the arm {}".format(*(mean + (extent - mean) * lost / size), arm)
        for arm, lost, size in table.rows()
        if lost
        for mean in [means.get(arm, 0.0)]
    )
    hit = table.filter(pl.col("lost") > 0)
    alone = f" All {hit['lost'][0]:,} are in the arm {hit['arm'][0]}." if hit.height == 1 else ""
    return [
        data_warning(
            f"{spec.outcome} is missing more often in some arms (p = {p_value:.1g}): "
            f"{counts}.{alone} Those who remain need not be alike, so the comparison of arms may "
            "be biased. Whatever the missing values are within the outcome's range, the mean is "
            f"{bounds}."
        )
    ]


def describe_other_losses(arms: pl.Series, is_lost: pl.Series) -> list[str]:
    """Return a warning if rows that have an outcome are dropped more often from some arms.

    `arms` and `is_lost` cover only the rows that have an outcome.
    """
    _, counts, p_value = _losses(arms, is_lost)
    warning = data_warning(
        f"rows that have an outcome are dropped more often from some arms (p = "
        f"{p_value:.1g}): {counts}. That may bias the comparison of arms. Compare with a run "
        "without the columns that those rows lack."
    )
    return [warning] if p_value < ATTRITION_LEVEL else []
