"""A model stated outright: each arm's law at x."""

from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from fucbcore.base import checks
from fucbcore.base.arrays import Array
from fucbcore.base.components import Component
from fucbcore.base.errors import CodeError, InvalidValue
from fucbcore.families.scipy_laws import ScipyLaw
from fucbcore.functionals import Functional


class Model(Component):
    """The base class for a problem that is stated outright, by each arm's law at x.

    It takes the place of a scenario and a family. Outcomes are censored: one outside the support
    counts as the nearer end. Annotated attributes of a subclass are its parameters.

    A subclass gives
    ----------------
    laws(self, x)
        A list with a `scipy.stats` law for each arm. `x` has a row for each subject, and each
        parameter is a number or has one for each row.
    placed(self, x)
        Optional. Where subjects lie in the unit cube, if not at the points that were drawn.
    fewest_covariates
        Optional. The least d that `laws` needs.
    holder_constant
        Optional. The L of Assumption 2.6 for the sweep's gamma, which is otherwise measured.
    margin_constant
        Optional. The C0 of Assumption 3.6 for the sweep's alpha, which is otherwise measured.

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
    >>> from scipy import stats
    >>> class Earnings(fucb.Model):
    ...     support = (0, 60)
    ...
    ...     def laws(self, x):
    ...         return [stats.norm(20, 3), stats.norm(15 + 20 * x[:, 0], 3)]
    >>> Earnings().values(fucb.functionals.Mean(), [[0.5]]).round(3)
    array([[20., 25.]])
    """

    support: Any = None

    fewest_covariates: ClassVar[int] = 1
    holder_constant: ClassVar[float | None] = None
    margin_constant: ClassVar[float | None] = None

    def validate(self) -> None:
        self._store(support=checks.interval("support", self.support))
        for key in ("holder_constant", "margin_constant"):
            if getattr(self, key) is not None:
                checks.number(key, getattr(self, key), above=0)

    def laws(self, x: Array) -> Sequence[Any]:
        """Return a `scipy.stats` law for each arm. A parameter is a number, or one for each row."""
        raise NotImplementedError

    def placed(self, x: Array) -> Array:
        """Return where subjects lie in the unit cube, given the points that `covariates` draws."""
        return x

    def checked_laws(self, x: Array) -> list[ScipyLaw]:
        """Return the arms' laws in our adapter, or raise an error that names the bad arm."""
        label, given = f"{self.name}.laws", self.laws(x.copy())
        if not (
            isinstance(given, list | tuple) and len(given) > 1 and all(map(ScipyLaw.takes, given))
        ):
            raise CodeError(
                f"{label} must return a list of two or more scipy.stats laws, such as "
                f"[stats.norm(x[:, 0], 1), stats.norm(0.5, 2)], and returned {given!r:.80}."
            )
        laws = list(map(ScipyLaw, given))
        for arm, law in enumerate(laws):
            parameters = list(law.parameters.values()) if law.is_frozen else [law.ends()[0]]
            if wrong := {np.shape(one) for one in parameters} - {(), (len(x),)}:
                raise CodeError(
                    f"{label} gave arm {arm} a parameter of shape {wrong.pop()} for {len(x)} "
                    f"subjects. Each of {law.name}'s must be a number, or one for each row of x, "
                    "as x[:, 0] is."
                )
            is_invalid = np.isnan(law.ends()[0]) | np.zeros(len(x), dtype=bool)
            for one in parameters if law.is_frozen else ():
                is_invalid |= np.isnan(one)
            if is_invalid.any():
                raise CodeError(
                    f"{label} gave arm {arm} parameters that its law does not allow, such as a NaN "
                    f"or a scale of 0 or less, at x = {x[is_invalid][0].round(6).tolist()}."
                )
            law.require_unwrapped(self, f"for arm {arm}")
        return laws

    def values(self, functional: Functional, x: ArrayLike) -> Array:
        """Return each arm's true value at some points, by integration on this model's support.

        Parameters
        ----------
        functional
            The functional whose value is wanted.
        x
            The points, with a row of covariates for each.

        Returns
        -------
        array
            It has a row for each point and a column for each arm.

        Raises
        ------
        InvalidInput
            If a point is not finite, or a law cannot be used.

        Examples
        --------
        >>> fucb.scenarios.Spread().values(fucb.functionals.Quantile(), [[0.5, 0.5]]).round(3)
        array([[5. , 5.5]])
        """
        points = checks.float_array(x)
        if points.ndim != 2 or not np.isfinite(points).all():
            raise InvalidValue("x", x, "a row of covariates for each subject")
        functional = type(functional)(**functional.given_arguments() | {"support": self.support})
        laws = [self.checked_laws(at[None]) for at in points]
        for law in laws[0] if laws else ():
            law.require_quick()
        scores = [[law.score(functional) for law in own] for own in laws]
        return functional.from_score(np.array(scores))
