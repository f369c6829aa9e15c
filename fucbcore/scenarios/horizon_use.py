"""Finding out whether a user's scenario looks at the horizon, whatever its class declares."""

from typing import Any, NoReturn

from fucbcore.base.arrays import Array
from fucbcore.scenarios.base import Scenario, Setting


class _NoNumber:
    """Stands in for n, and fails on any use. Arithmetic fails on it as on any plain object."""

    def _fail(self, *others: Any) -> NoReturn:
        raise TypeError("The horizon was used.")

    __bool__ = __eq__ = __hash__ = __str__ = _fail


def reads_horizon(scenario: Scenario, setting: Setting, x: Array) -> bool:
    """Return whether the scenario's surfaces at these points, or its reach, depend on n."""
    reads = []

    class Watched(Setting):
        @property
        def n(self) -> Any:  # type: ignore[override]
            reads.append(True)
            return setting.n

    # A scenario that unpacks its setting gets round the property, and meets the stand-in.
    watched = Watched(_NoNumber(), *setting[1:])  # type: ignore[arg-type]
    try:
        scenario.theta(x.copy(), watched)
        scenario.reach(watched)
    except Exception:  # a fault that has nothing to do with n comes again at the real horizons
        return True
    return bool(reads)
