"""How long the theory will take for a simulation, worked out without doing any of it."""

from collections.abc import Sequence

from fucbcore.engines.assumptions import Assumption
from fucbcore.engines.leaps.leaper import Unsuitable
from fucbcore.policies import FUCB
from fucbcore.simulation import Simulation
from fucbcore.theory.exponents import TOP_HORIZONS
from fucbcore.theory.forecast import allows_verdict
from fucbcore.theory.leap_prediction import require_leaps
from fucbcore.theory.prediction import NEEDED

# These are for two arms and one covariate. `python -m benchmarks estimates` checks them.
_SURVEY_SECONDS, _CLOSED_FORM_SECONDS = 0.3, 0.005
_LEAPS_SECONDS, _EARLIER_LEAPS_SECONDS = 6.0, 2.0


def _is_leaped(simulation: Simulation, horizons: Sequence[int]) -> bool:
    try:
        require_leaps(simulation)
    except Unsuitable:
        return False
    return allows_verdict(simulation, horizons)


def theory_seconds(
    simulation: Simulation, horizons: Sequence[int], *, is_surveyed: bool = False
) -> float:
    """Return the CPU seconds of a simulation's bounds, predictions and limits, to a factor of 3.

    If its population `is_surveyed` for another simulation, that part is not done again.
    """
    population, assumptions = simulation.population, simulation.assumptions
    if not assumptions.hold(Assumption.KNOWN_LAWS):
        return 0.0
    size = ((population.arms + population.space.dimensions) / 3) ** 0.4
    survey = 0 if is_surveyed else _SURVEY_SECONDS * size
    if not assumptions.hold(*NEEDED):
        return survey
    if type(simulation.policy) is FUCB:
        return survey + _CLOSED_FORM_SECONDS * size * len(horizons)
    if not _is_leaped(simulation, horizons):
        return survey
    earlier = _EARLIER_LEAPS_SECONDS * min((len(horizons) - TOP_HORIZONS) / 8, 1)
    return survey + _LEAPS_SECONDS + earlier
