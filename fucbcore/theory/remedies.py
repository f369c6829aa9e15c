"""What would settle a verdict that is withheld."""

import math

from fucbcore.base.errors import InvalidInput
from fucbcore.partitions.grids import Grid
from fucbcore.simulation import Simulation
from fucbcore.simulation.costs import LONGEST_SEQUENTIAL
from fucbcore.simulation.simulation import LONGEST_HORIZON
from fucbcore.theory import verdicts
from fucbcore.theory.growth import Limit
from fucbcore.theory.prediction import predict
from fucbcore.theory.verdicts import LONG_BIN, LONG_FOR_LIMIT, MOST_SHARE, TOLERANCE, Evidence


def _long_enough(simulation: Simulation, top: int, per_bin: float) -> int | None:
    """Return the first power of ten from `top` on with so many subjects a bin, if one can be run.

    Its predicted regret must also be well below that of assigning at random.
    """
    for power in range(math.ceil(math.log10(top)), round(math.log10(LONGEST_HORIZON)) + 1):
        try:
            simulation.check(n := 10**power)
        except InvalidInput:
            return None
        grids = [epoch.bins for epoch in simulation.epochs(n)]
        if n < per_bin * sum(grid.bins if isinstance(grid, Grid) else n**0.5 for grid in grids):
            continue
        predicted = predict(simulation, n)
        if (
            not predicted
            or predicted.regret < 0.9 * MOST_SHARE * simulation.population.uniform_loss(n).regret
        ):
            return n
    return None


def _longer_horizons(simulation: Simulation, top: int, per_bin: float) -> str:
    """Return the sentence that names three horizons which reach so many subjects a bin."""
    if (n := _long_enough(simulation, top, per_bin)) is None:
        return (
            "No horizon that can be run is long enough for a verdict. Try a lower d, or a lower C."
        )
    power = max(round(math.log10(n)), 3)
    keys = "horizons=[{}]".format(",".join(f"1e{k}" for k in range(power - 2, power + 1)))
    if n > LONGEST_SEQUENTIAL and not simulation.is_binwise and not simulation.binwise_obstacle:
        keys += " engine=binwise"
    return f"A verdict needs three horizons that are long enough, such as {keys}."


def remedy(
    simulation: Simulation,
    top: int,
    replications: int,
    evidence: Evidence,
    verdict: str,
    predicted: Limit | None,
) -> str | None:
    """Return a sentence on what would settle this verdict, or None if it is not a withheld one.

    `top` is the longest horizon that was run, with so many `replications`.
    """
    limit = evidence.limit
    is_too_early = verdict == verdicts.NO_BETTER and predicted and evidence.per_bin < LONG_FOR_LIMIT
    if verdict == verdicts.TOO_SHORT or is_too_early:
        least = LONG_FOR_LIMIT if predicted else LONG_BIN
        if (
            evidence.horizons_fitted >= 3
            and evidence.per_bin >= least
            and evidence.share <= MOST_SHARE
        ):
            least = 100 * evidence.per_bin  # its slope is still above a rate that is proved
        # An interval as narrow as the tolerance takes ten times the least that is accepted.
        return _longer_horizons(simulation, top, 10 * least if predicted else least)
    if verdict == verdicts.TOO_NOISY:
        factor = 4.0
        if limit and limit.noise:
            factor = max(factor, (limit.noise / (TOLERANCE / 4)) ** 2)
        count = max(10, round(float(f"{replications * factor:.1g}")))
        return f"A verdict needs less noise: try replications={count}, or longer horizons."
    if verdict != verdicts.UNSETTLED or not (limit and predicted):
        return None
    if evidence.is_leaped:
        return (
            "No simulation can settle the verdict: the leaps and the model give the limit only to "
            f"within {predicted.error:.3f}."
        )
    if predicted.error > TOLERANCE / 2:
        return (
            "No simulation can settle the verdict: at the smallest gaps that can be computed, the "
            f"model's own exponent is only known to within {predicted.error:.3f}."
        )
    if limit.high is not None and limit.high - limit.value < TOLERANCE / 2:
        return (
            f"No simulation can settle the verdict: the limit is about {TOLERANCE} from the rate."
        )
    return _longer_horizons(simulation, 10 * top, 30 * evidence.per_bin)
