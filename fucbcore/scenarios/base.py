"""What every scenario knows."""

from typing import ClassVar, NamedTuple

from fucbcore.base.arrays import Array
from fucbcore.base.components import Component
from fucbcore.covariates import Space
from fucbcore.families.value_curve import ValueCurve


class Setting(NamedTuple):
    """The cell and horizon for which a scenario is built."""

    n: int
    space: Space
    gamma: float
    alpha: float
    arms: int
    curve: ValueCurve


class Scenario(Component):
    """A surface theta_i(x) for each arm, and the assumptions that they satisfy."""

    theta_range: ClassVar[tuple[float, float]] = (0.0, 1.0)
    depends_on_horizon: ClassVar[bool] = False

    def theta(self, x: Array, setting: Setting) -> Array:
        """Values in [0, 1], with a row for each row of `x` and a column for each arm."""
        raise NotImplementedError

    def check(self, setting: Setting) -> None:
        """Raise `InvalidInput` for a setting that has no meaning here."""

    def holder(self, setting: Setting) -> float | None:
        """L in |theta_i(x) - theta_i(x')| <= L |x - x'|^gamma, if one is known."""
        return None

    def theta_margin(self, setting: Setting) -> float | None:
        """C0 in P(0 < the least distance of two thetas in play <= t) <= C0 t^alpha, if known.

        The covariates are uniform here, and both the top and the bottom two arms are in play, as
        the functional may rise or fall with theta.
        """
        return None

    def margin(self, setting: Setting) -> float | None:
        """C0 of Assumption 3.6 under uniform covariates, in the functional's own units."""
        constant, slope = self.theta_margin(setting), setting.curve.least_slope(*self.theta_range)
        return constant / slope**setting.alpha if constant and slope else None

    def reach(self, setting: Setting) -> float:
        """A value of the first covariate above which all arms tie. Sampling stays below it."""
        return 1.0
