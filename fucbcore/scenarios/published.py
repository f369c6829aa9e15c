"""Problems from the literature, and one on which the mean misleads.

docs/reference/models.md credits them.
"""

from typing import Any

import numpy as np

from fucbcore.base import checks
from fucbcore.base.arrays import Array
from fucbcore.base.errors import Unsupported
from fucbcore.scenarios.base import Scenario, Setting
from fucbcore.scenarios.model import Model


def _normal(mean: Any, deviation: Any) -> Any:
    from scipy import stats  # slow to import

    return stats.norm(mean, deviation)


class Wheel(Model):
    """The wheel problem of Riquelme, Tucker and Snoek (2018), with five arms.

    Arm 0 pays 1.2 and the rest 1. Outside an inner disc, one arm in each quadrant pays 50.

    Parameters
    ----------
    support
        The interval (a, b) to which outcomes are censored.
    delta
        The radius of the inner disc, as a share of the whole one's.

    Raises
    ------
    InvalidInput
        If an argument is outside what it allows.

    Examples
    --------
    >>> fucb.scenarios.Wheel(delta=0.5).values(fucb.functionals.Mean(), [[0.8, 0.8]]).round(1)
    array([[ 1.2, 50. ,  1. ,  1. ,  1. ]])
    """

    support: Any = (0, 51)
    delta: float = 0.5

    fewest_covariates = 2

    def validate(self) -> None:
        checks.number("delta", self.delta, above=0, at_most=0.999)

    def placed(self, x: Array) -> Array:
        radius, angle = np.sqrt(x[:, 0]) / 2, 2 * np.pi * x[:, 1]
        return np.column_stack(
            [0.5 + radius * np.cos(angle), 0.5 + radius * np.sin(angle), x[:, 2:]]
        )

    def laws(self, x: Array) -> list[Any]:
        east, north = 2 * x[:, :2].T - 1
        winner = np.where(np.hypot(east, north) >= self.delta, 1 + 2 * (east < 0) + (north < 0), 0)
        means = [1.2, *(np.where(winner == arm, 50.0, 1.0) for arm in range(1, 5))]
        return [_normal(mean, 0.01) for mean in means]


class Regions(Model):
    """The design of Zhou, Athey and Wager (2018), with three arms.

    Each arm is best in its own region of the sixth and eighth covariates.

    Parameters
    ----------
    support
        The interval (a, b) to which outcomes are censored.

    Raises
    ------
    InvalidInput
        If an argument is outside what it allows.

    Examples
    --------
    >>> fucb.scenarios.Regions().values(fucb.functionals.Mean(), [[0.5] * 8]).round(1)
    array([[3., 2., 1.]])
    """

    support: Any = (-10, 12)

    fewest_covariates = 8

    def laws(self, x: Array) -> list[Any]:
        u, v = x[:, 5], x[:, 7]
        in_ellipse = np.minimum(
            np.hypot(u / 0.6, v / 0.35), np.hypot((u - 1) / 0.4, (v - 1) / 0.35)
        )
        region = np.where((u < 0.6) & (v > 0.35), 0, np.where(in_ellipse < 1, 2, 1))
        means = np.array([[3, 2, 1], [1.5, 2, 1.5], [-1.5, 0, 1.5]])[region]
        return [_normal(mean, 2) for mean in means.T]


class Irrelevant(Scenario):
    """Two arms that differ by Friedman's function of five covariates, and by no others.

    Arm 1 follows that function, and arm 0 is flat at its average.

    Examples
    --------
    >>> scenario = fucb.scenarios.Irrelevant()
    >>> fucb.sweep(scenario=scenario, d=10, horizons=[100], dry_run=True)
    1 cell:
    ...
    """

    def check(self, setting: Setting) -> None:
        if setting.space.d < 5:
            raise Unsupported(f"{self.name} needs d=5 or more, and not d={setting.space.d}.")
        if setting.arms != 2:
            raise Unsupported(f"{self.name} needs arms=2, and not arms={setting.arms}.")

    def theta(self, x: Array, setting: Setting) -> Array:
        a, b, c, d, e = x[:, :5].T
        friedman = 10 * np.sin(np.pi * a * b) + 20 * (c - 0.5) ** 2 + 10 * d + 5 * e
        return np.column_stack([np.full(len(x), 14.4), friedman]) / 30


class Spread(Model):
    """Two arms on which the mean misleads a policy that cares about risk.

    Arm 1 has the higher mean for three subjects in four, but for many it is far riskier.

    Parameters
    ----------
    support
        The interval (a, b) to which outcomes are censored.

    Raises
    ------
    InvalidInput
        If an argument is outside what it allows.

    Examples
    --------
    >>> fucb.scenarios.Spread().values(fucb.functionals.Mean(), [[0.5, 0.1]]).round(1)
    array([[5. , 5.5]])
    """

    support: Any = (0, 12)

    fewest_covariates = 2

    def laws(self, x: Array) -> list[Any]:
        return [_normal(5, 1), _normal(4.5 + 2 * x[:, 0], 0.5 + 4 * x[:, 0] * x[:, 1])]
