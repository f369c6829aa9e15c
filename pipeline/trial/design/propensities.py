"""From `scenario.propensity` to each row's chance of the arm that it got."""

from collections.abc import Sequence

import numpy as np

from fucbcore.base.arrays import Array, Keys
from fucbcore.base.errors import InvalidInput, InvalidValue
from pipeline.trial.spec import TrialSpec

_MOST_MISFIT = 4.5  # standard errors
_SUM_TOLERANCE = 0.02  # how far from 1 a row's chances may sum, as they may be rounded


def _readings(given: Array, arm: Keys, labels: Sequence[str]) -> dict[str, Array]:
    """Map each possible meaning of the columns to the rows' chances of their own arms."""
    if given.shape[1] == len(labels):
        return {f"the chances of {', '.join(labels)}": given[np.arange(len(arm)), arm]}
    column = given[:, 0]
    of_one = {
        f"the chance of {label}": np.where(arm == k, column, 1 - column)
        for k, label in reversed(list(enumerate(labels)))
    }
    return (of_one if len(labels) == 2 else {}) | {"the chance of the row's own arm": column}


def _misfit(chance: Array, arm: Keys, unit: Keys) -> float:
    """Return how badly these chances fit the arms that the rows got, in standard errors.

    Weighted by the right chances, each arm is as large as the whole trial. The misfit is the
    largest departure from that.
    """
    worst = 0.0
    for k in range(int(arm.max()) + 1):
        errors = np.bincount(unit, (arm == k) / chance - 1)
        worst = max(worst, abs(errors.sum()) / max(np.linalg.norm(errors), 1e-9))
    return worst


def own_chances(
    given: Array, arm: Keys, labels: Sequence[str], cluster: Keys, spec: TrialSpec
) -> tuple[Array, str]:
    """Return each row's chance of its own arm, and the reading of `given` that fits the arms.

    `given` has a column for each entry of `scenario.propensity`.
    """
    key, value = "scenario.propensity", list(spec.propensity)
    if given.shape[1] not in (1, len(labels)):
        raise InvalidValue(key, value, f"one entry, or one for each arm: {', '.join(labels)}")
    if outside := np.count_nonzero(((given < 0) | (given > 1)).any(axis=1)):
        raise InvalidValue(key, value, f"chances from 0 to 1, which {outside:,} rows do not have")
    if certain := np.count_nonzero(np.isin(given, [0, 1]).any(axis=1)):
        raise InvalidInput(
            f"There is no overlap: by {key}, {certain:,} rows had no chance of some arm, so "
            "nothing shows what it would do for them. Leave them out with scenario.where."
        )
    if given.shape[1] > 1 and np.abs(given.sum(axis=1) - 1).max() > _SUM_TOLERANCE:
        raise InvalidValue(key, value, "chances that sum to 1 in every row")
    readings = _readings(given, arm, labels)
    misfits = {meaning: _misfit(chance, arm, cluster) for meaning, chance in readings.items()}
    # Where two readings fit, a column that foretells the arm is the chance of that arm.
    fitting = [meaning for meaning in readings if misfits[meaning] < _MOST_MISFIT]
    if not fitting:
        order = ", in that order" if given.shape[1] > 1 else ""
        allowed = f"in line with the arms that the rows got, as {' or '.join(readings)}{order}"
        raise InvalidValue(key, value, allowed)
    meaning = max(fitting, key=lambda one: np.log(readings[one]).sum() - misfits[one] ** 2)
    return readings[meaning], meaning
