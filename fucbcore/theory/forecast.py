"""All that is predicted of a simulation at its horizons, by the method that suits its policy."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from fucbcore.base.notes import Note, NoteKind
from fucbcore.engines.leaps.leaper import Unsuitable
from fucbcore.partitions.grids import Grid
from fucbcore.simulation import Simulation
from fucbcore.theory.exponents import TOP_HORIZONS
from fucbcore.theory.growth import NO_LIMITS
from fucbcore.theory.leap_prediction import Prediction, leap_case, predict_in_leaps, require_leaps
from fucbcore.theory.limits import Examined, examine_case, has_sound_closed_form
from fucbcore.theory.prediction import Case, case_of, predict
from fucbcore.theory.verdicts import LONG_BIN

CLOSED_FORM, LEAPS = "closed form", "leaps"
# All horizons before the last three together get at most the leaps of this many late horizons.
_EARLIER_WORK = 2.0


class Forecast(NamedTuple):
    """The predictions by horizon, and the limits with their notes. Either may be empty."""

    predictions: Mapping[int, Prediction] = {}
    examined: Examined = Examined(NO_LIMITS, [])


def allows_verdict(simulation: Simulation, horizons: Sequence[int]) -> bool:
    """Return whether the horizons are many and long enough for leaps to be worth their time."""
    top = max(horizons)
    bins = sum(epoch.bins.bins for epoch in simulation.epochs(top) if isinstance(epoch.bins, Grid))
    return len(horizons) >= TOP_HORIZONS and top >= LONG_BIN * bins


def _in_closed_form(case: Case, horizons: Sequence[int]) -> Forecast:
    losses = {n: predict(case.simulation, n) for n in horizons}
    predictions = {n: Prediction(*loss) for n, loss in losses.items() if loss}
    return Forecast(predictions, examine_case(case))


def _in_leaps(simulation: Simulation, horizons: Sequence[int]) -> Forecast:
    """Return the forecast from leaps, of which most go to the horizons that test it."""
    leaps, earlier = leap_case(simulation), sorted(horizons)[:-TOP_HORIZONS]
    shares = dict.fromkeys(earlier, _EARLIER_WORK / max(len(earlier), 8))
    predictions = {n: predict_in_leaps(leaps, n, shares.get(n, 1)) for n in horizons}
    return Forecast(predictions, examine_case(leaps.case, leaps))


def forecast(simulation: Simulation, horizons: Sequence[int]) -> Forecast:
    """Predict a simulation's losses at these horizons, and their limits.

    F-UCB keeps its closed form unless its C is so small that starved bins matter.
    """
    case = case_of(simulation)
    try:
        require_leaps(simulation)
        if not allows_verdict(simulation, horizons):
            raise Unsuitable(f"leaps need three horizons that reach {LONG_BIN:,.0f} subjects a bin")
        if not has_sound_closed_form(simulation):
            return _in_leaps(simulation, horizons)
    except Unsuitable as reason:
        # One horizon shows no exponent, and fair draws have a note of their own.
        if case is None and len(horizons) > 1 and not simulation.explore:
            note = Note(NoteKind.WITHHELD, f"No prediction or limit: {reason}.")
            return Forecast(examined=Examined(NO_LIMITS, [note]))
    return _in_closed_form(case, horizons) if case else Forecast()
