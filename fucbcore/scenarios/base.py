"""What every scenario knows."""

from typing import ClassVar, NamedTuple

from fucbcore.base.arrays import Array
from fucbcore.base.components import Component
from fucbcore.covariates import Space
from fucbcore.families.value_curve import ValueCurve


class Setting(NamedTuple):
    """The cell and the horizon for which a scenario is asked.

    Parameters
    ----------
    n
        The horizon.
    space
        The covariates. `space.d` counts the continuous ones, and `space.dimensions` all.
    gamma
        The Hölder exponent.
    alpha
        The margin exponent.
    arms
        The number of arms.
    curve
        The functional's score along the family, as a function of theta.

    Examples
    --------
    >>> class Even(fucb.scenarios.Scenario):
    ...     def theta(self, x, setting):
    ...         return x[:, :1] * [arm / setting.arms for arm in range(setting.arms)]
    >>> fucb.sweep(scenario=Even(), arms=3, horizons=[100], dry_run=True)
    1 cell:
    ...
    """

    n: int
    space: Space
    gamma: float
    alpha: float
    arms: int
    curve: ValueCurve


class Scenario(Component):
    """The base class for how the arms depend on the covariates: a surface theta_i(x) for each.

    Arm i's outcome at x follows the family's law at theta_i(x). Each method gets a `Setting`.

    A subclass gives
    ----------------
    theta(self, x, setting)
        Values in [0, 1], with a row for each row of `x` and a column for each arm.
    holder(self, setting)
        Optional. The Hölder constant L of the surfaces, without which L is measured.
    theta_margin(self, setting)
        Optional. The margin constant C0 of the gaps in theta, which is otherwise measured.
    reach(self, setting)
        Optional. A value of the first covariate above which all arms tie.
    placed(self, x)
        Optional. Where subjects lie in the unit cube, if not at the points that were drawn.

    Examples
    --------
    >>> import numpy as np
    >>> class Ramp(fucb.scenarios.Scenario):
    ...     def theta(self, x, setting):
    ...         return np.column_stack([x[:, 0], 1 - x[:, 0]])
    ...
    ...     def holder(self, setting):
    ...         return 1.0
    >>> fucb.sweep(scenario=Ramp(), horizons=[100], dry_run=True)
    1 cell:
    ...
    """

    theta_range: ClassVar[tuple[float, float]] = (0.0, 1.0)
    depends_on_horizon: ClassVar[bool] = False  # a use of `setting.n` is noticed without this

    def theta(self, x: Array, setting: Setting) -> Array:
        """Return values in [0, 1], with a row for each row of `x` and a column for each arm."""
        raise NotImplementedError

    def placed(self, x: Array) -> Array:
        """Return where subjects lie in the unit cube, given the points that `covariates` draws."""
        return x

    def check(self, setting: Setting) -> None:
        """Raise `InvalidInput` for a setting that has no meaning here."""

    def holder(self, setting: Setting) -> float | None:
        """Return L in |theta_i(x) - theta_i(x')| <= L |x - x'|^gamma, if one is known."""
        return None

    def theta_margin(self, setting: Setting) -> float | None:
        """Return C0 in P(0 < least distance of two thetas in play <= t) <= C0 t^alpha, if known.

        The covariates are uniform here, and both the top and the bottom two arms are in play, as
        the functional may rise or fall with theta.
        """
        return None

    def margin(self, setting: Setting) -> float | None:
        """Return C0 of Assumption 3.6 under uniform covariates, in the functional's own units."""
        constant, slope = self.theta_margin(setting), setting.curve.least_slope(*self.theta_range)
        return constant / slope**setting.alpha if constant and slope else None

    def reach(self, setting: Setting) -> float:
        """Return a value of the first covariate above which all arms tie, for sampling to skip."""
        return 1.0
