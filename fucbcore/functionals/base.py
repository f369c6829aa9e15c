"""What every functional knows, and the general way to update one."""

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import field
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from fucbcore.base import checks
from fucbcore.base.arrays import Array
from fucbcore.base.components import Component
from fucbcore.base.errors import Unsupported
from fucbcore.base.laws import Law
from fucbcore.compiled import outcomes
from fucbcore.compiled.cache import factory, makes_arrays
from fucbcore.compiled.calls import Evaluate, Update, score_rows
from fucbcore.compiled.memory import Record
from fucbcore.compiled.records import Arm
from fucbcore.compiled.structs import Constants
from fucbcore.compiled.tree import Batch
from fucbcore.functionals.samples import weighted_points
from fucbcore.plugins.guards import FINITE_OF_ARRAYS, guarded
from fucbcore.plugins.renewal import up_to_date

LookAhead = Callable[[Arm, Array, Batch, Record], None]


@factory
def _updater(weighted: Callable[..., float]) -> Update:
    @makes_arrays
    def update(arm: Arm, outcome: float, p: Record) -> float:
        outcomes.append(arm, outcome)
        values = outcomes.of(arm)
        outcomes.sort_values(values, len(values) - 1, np.empty(1))
        return p.sign * weighted(values, np.ones(len(values)), len(values), arm.count, p)

    return update


@factory
def _evaluator(weighted: Callable[..., float]) -> Evaluate:
    def evaluate(values: Array, weights: Array, p: Record) -> float:
        return p.sign * weighted(values, weights, len(values), weights.sum(), p)

    return evaluate


def ignore_ahead(arm: Arm, upcoming: Array, batch: Batch, p: Record) -> None:
    pass


class _Lipschitz:
    """The attribute `lipschitz`, which is the user's own value or else the proven constant."""

    def __get__(self, functional: Any, owner: type) -> Any:
        if functional is None:
            return self
        return functional.given_lipschitz or functional.proven_lipschitz()

    def __set__(self, functional: Any, value: Any) -> None:
        unset = value is None or isinstance(value, _Lipschitz)
        vars(functional)["given_lipschitz"] = (
            None if unset else checks.number("lipschitz", value, above=0)
        )


class Functional(Component):
    """A real-valued summary T of a law of outcomes, which a policy maximises.

    Call it on a sample for the plug-in value. A direct subclass is evaluated anew at every update,
    whereas `SumFunctional` updates in O(1) and `OrderFunctional` in O(log m). Annotated attributes
    of a subclass are its parameters. It may also set `higher_is_better`, `monotone` and
    `shifts_with_outcomes`.

    A subclass gives
    ----------------
    weighted(values, weights, size, total, p)
        A static method, which numba compiles. It returns T of `size` ascending values whose weights
        sum to `total`.
    constants(self, low, high)
        Optional. A dict of the numbers that the formulas read as `p.name`.
    proven_lipschitz(self)
        Optional. The constant C, without which F-UCB does not take the functional.

    Parameters
    ----------
    support
        The interval (a, b) that holds all outcomes. In a sweep it defaults to theirs.
    lipschitz
        The constant C that F-UCB explores with, in place of the proven one.

    Raises
    ------
    InvalidInput
        If an argument is outside what it allows.

    Examples
    --------
    >>> class Midrange(fucb.functionals.Functional):
    ...     @staticmethod
    ...     def weighted(values, weights, size, total, p):
    ...         return (values[0] + values[size - 1]) / 2
    >>> Midrange()([1, 2, 3, 6])
    3.5
    """

    support: tuple[float, float] = (0, 1)
    lipschitz: Any = field(default=_Lipschitz(), repr=False)

    higher_is_better: ClassVar[bool] = True
    # Shifting all outcomes shifts T. Formulas then leave out the lower end of the support, which
    # would swamp the differences between arms on a support such as [1e9, 1e9 + 1].
    shifts_with_outcomes: ClassVar[bool] = False
    # Whether `value` needs its outcomes in ascending order.
    needs_order: ClassVar[bool] = True

    def validate(self) -> None:
        self._store(support=checks.interval("support", self.support))

    def given_arguments(self) -> dict[str, Any]:
        given = super().given_arguments()
        return given and given | {"lipschitz": vars(self)["given_lipschitz"]}

    def other_attributes(self) -> dict[str, Any]:
        return {k: v for k, v in super().other_attributes().items() if k != "given_lipschitz"}

    @staticmethod
    def weighted(values: Array, weights: Array, size: int, total: float, p: Record) -> float:
        """Return T of ascending values whose weights sum to `total`. numba compiles it."""
        raise NotImplementedError

    def constants(self, low: float, high: float) -> dict[str, Any]:
        """Return what formulas read as `p.name`, besides `p.low`, `p.high` and `p.width`."""
        return {}

    def proven_lipschitz(self) -> float:
        """Return C in |T(F) - T(G)| <= C sup|F - G|, or raise `Unsupported` if there is none."""
        raise self.no_constant("its class states none")

    def check_outcomes(self, low: float, high: float) -> None:
        """Raise `Unsupported` if T is undefined for some law on [low, high]."""

    def sensitive_places(self, law: Law) -> Sequence[float]:
        """Return the points of the unit scale at which T jumps when mass crosses them."""
        return ()

    @property
    def monotone(self) -> bool:
        """Whether raising an outcome never makes the value worse."""
        return False

    def update_seconds(self, size: float) -> float:
        """Return the rough cost of one update of a sample this large, for planning work."""
        return 5e-8 + 4e-9 * size

    def value_seconds(self, size: float) -> float:
        """Return the rough cost of evaluating T on this many points, for planning work."""
        return 3e-9 * size

    def updater(self) -> Update:
        """Return the function that adds an outcome to an arm, and gives the arm's new score."""
        return _updater(guarded(self, "weighted", FINITE_OF_ARRAYS))

    def evaluator(self) -> Evaluate:
        """Return the function that gives the score of weighted points."""
        return _evaluator(guarded(self, "weighted", FINITE_OF_ARRAYS))

    def look_ahead(self) -> LookAhead:
        """Return a function that is told an arm's next few outcomes, and may warm the cache."""
        return ignore_ahead

    def running_scores(self) -> Callable[[Array], Array] | None:
        """Return a function from a new arm's next outcomes to its scores after each, or None.

        Where there is one, it is faster than `updater`.
        """
        return None

    @property
    def width(self) -> float:
        return self.support[1] - self.support[0]

    @property
    def sign(self) -> float:
        """1 if higher values are better, and otherwise -1."""
        return 1.0 if self.higher_is_better else -1.0

    @property
    def has_valid_lipschitz(self) -> bool:
        """Whether the C in use is at least a proven one, as the paper's theorems need."""
        try:
            return bool(self.lipschitz >= self.proven_lipschitz() * (1 - 1e-12))
        except Unsupported:
            return False

    def no_constant(self, reason: str) -> Unsupported:
        """Return the error which says why this functional has no Lipschitz constant here."""
        low, high = self.support
        return Unsupported(
            f"{self.name} has no Lipschitz constant C on [{low:g}, {high:g}] (Assumption 2.2): "
            f"{reason}. Change the outcomes' law, use a policy that needs no C, such as thompson, "
            "or set a `lipschitz` of your own, which has no guarantee."
        )

    def __call__(self, sample: ArrayLike, weights: ArrayLike | None = None) -> float:
        """Return the plug-in value: T of the sample's empirical law, in its usual sign.

        Parameters
        ----------
        sample
            The outcomes. Masked values are left out, and the support plays no part.
        weights
            A weight for each outcome. They need not sum to 1.

        Returns
        -------
        float
            The value.

        Raises
        ------
        InvalidInput
            If an outcome is not finite, or T is not defined for these outcomes.

        Examples
        --------
        >>> fucb.functionals.Mean()([0, 1], weights=[3, 1])
        0.25
        """
        values, masses = weighted_points(sample, weights)
        # The value does not depend on the support, and the sample's own range rounds least.
        low, high = float(values[0]), float(values[-1])
        current = up_to_date(self)
        current.check_outcomes(low, high)
        constants = current.pack(low, high if high > low else low + (1e-12 * abs(low) or 1.0))
        return current.from_score(current._score(constants, values, masses), low)

    def of_law(self, law: Law) -> float:
        """Return T of a law on this functional's support, in its usual sign."""
        current = up_to_date(self)
        return current.from_score(current.score_of_law(law))

    def score_of_law(self, law: Law) -> float:
        """Return the `score` of a law on this functional's support."""
        return self.score(*law.points(self.sensitive_places(law)))

    def score(self, ascending: Array, weights: Array) -> float:
        """Return T of weighted points as policies see it: higher is better, and with no offset."""
        return self._score(packed(self), ascending, weights)

    def from_score(self, score: Any, low: float | None = None) -> Any:
        """Return the value in its usual sign and units that a score stands for."""
        return self.sign * score + self.offset(self.support[0] if low is None else low)

    def offset(self, low: float) -> float:
        """Return what the formulas leave out of T on a support that starts at `low`."""
        return low if self.shifts_with_outcomes else 0.0

    def pack(self, low: float, high: float) -> Constants:
        """Return the record that formulas get as `p`, for a support from `low` to `high`."""
        shared = {"low": low, "high": high, "width": high - low, "sign": self.sign}
        return Constants(shared | self.constants(low, high))

    def _score(self, constants: Constants, values: Array, weights: Array) -> float:
        rows, sizes = np.reshape(values, (1, -1)), np.array([len(values)])
        score = float(score_rows(self.evaluator(), constants, rows, weights, sizes)[0])
        if not math.isfinite(score):
            raise Unsupported(f"{self.name} is not finite on these outcomes.")
        return score


@functools.lru_cache(maxsize=256)
def packed(functional: Functional) -> Constants:
    """Return the record that a functional's formulas get as `p`, on its own support."""
    functional.check_outcomes(*functional.support)
    return functional.pack(*functional.support)
