"""The result of an adaptive experiment, in the user's names and units."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from fucbcore.allocator.names import DeclaredCovariate, Label
from fucbcore.base.caching import cached_property
from fucbcore.base.errors import InvalidValue, Unsupported
from fucbcore.functionals import Functional
from fucbcore.inference.experiment import FEWEST_OUTCOMES, Advice, Assigned, Compared, Experiment
from fucbcore.inference.intervals import Interval
from fucbcore.inference.sample import Mask, Scale, roundest
from fucbcore.inference.trees import Group, members

Groups = str | Mapping[str, Callable[[Any], Any]] | None
FEWEST_FAIR_DRAWS = 30  # that an arm can expect, among the subjects with an outcome


class ArmValue(NamedTuple):
    """An arm's estimated value, with its 95% interval and the number of its outcomes."""

    arm: Label
    value: float
    low: float
    high: float
    se: float
    outcomes: int


class Difference(NamedTuple):
    """The value of `arm` less that of `other`."""

    arm: Label
    other: Label
    value: float
    low: float
    high: float
    se: float


class Arms(tuple[ArmValue, ...]):
    """The arms' values, indexed by name, and by position too unless the names are numbers."""

    def __getitem__(self, key: Any) -> Any:
        has_numbers = any(
            not isinstance(one.arm, str) and one.arm != k for k, one in enumerate(self)
        )
        if isinstance(key, str) or (has_numbers and not isinstance(key, slice)):
            return {one.arm: one for one in self}[key]
        return super().__getitem__(key)


class Comparison(NamedTuple):
    """The arms' values and their differences, among all subjects or in one group."""

    subjects: int
    arms: Arms
    differences: Sequence[Difference]
    arms_differ: bool


class RuleGroup(NamedTuple):
    """One group of a rule: who is in it, the arm that it should get, and its share of subjects."""

    group: str
    arm: Label
    share: float


class Counts(NamedTuple):
    """The subjects and outcomes that an analysis leaves out."""

    awaited: int
    withdrawn: int
    past: int


def _condition(covariate: DeclaredCovariate, scale: Scale, allowed: Mask, seen: Any) -> str:
    """Return a group's condition on one covariate in the user's units, such as "age < 40"."""
    name, codes = covariate.name, np.flatnonzero(allowed).tolist()
    if (cuts := scale.cuts) is None:
        return f"{name} in {[covariate.categories[code] for code in codes]}"

    def shown(cut: float) -> str:
        """Return the roundest number, in the user's units, that parts subjects alike."""
        ends = (
            covariate.unscaled(end) for end in (seen[seen < cut].max(), seen[seen >= cut].min())
        )
        return f"{roundest(*(float(f'{end:.13g}') for end in ends)):.12g}"

    if allowed[-1]:
        return f"{name} >= {shown(cuts[codes[0] - 1])}"
    start = "" if allowed[0] else f"{shown(cuts[codes[0] - 1])} <= "
    return f"{start}{name} < {shown(cuts[codes[-1]])}"


def _masks(
    groups: Groups, covariates: Sequence[DeclaredCovariate], shown: list[Any]
) -> dict[Any, Mask]:
    """Return which subjects are in each of the groups that the user has asked for."""
    categorical = {one.name: one.categories for one in covariates if one.categories}
    if isinstance(groups, str) and groups in categorical:
        values = [subject[groups] for subject in shown]
        return {one: np.array([value == one for value in values]) for one in categorical[groups]}
    if groups is None:
        return {}
    if not (isinstance(groups, Mapping) and all(map(callable, groups.values()))):
        names = "".join(f"{name!r}, or " for name in categorical)
        raise InvalidValue(
            "groups", groups, f"{names}a dict of functions of a subject's covariates"
        )
    masks = {}
    for name, holds in groups.items():
        answers = [holds(subject.copy()) for subject in shown]
        if wrong := [one for one in answers if not isinstance(one, bool | np.bool_)]:
            raise InvalidValue(f"groups[{name!r}](x)", wrong[0], "True or False")
        masks[name] = np.array(answers)
    return masks


class Analysis:
    """What an experiment shows: each arm's value, their differences, and a rule.

    Values are in the functional's own sign and units, and intervals are 95%. It prints as a
    summary. The rule takes longest, and is only learned when it is asked for.
    """

    def __init__(
        self,
        functional: Functional,
        labels: Sequence[Label],
        covariates: Sequence[DeclaredCovariate],
        subjects: tuple[Assigned, list[Any]],
        counts: Counts,
        explore: float,
        groups: Groups,
        adjust: bool,
    ) -> None:
        self._functional, self._labels, self._covariates = functional, labels, covariates
        (assigned, shown), self._explore, self._adjust = subjects, explore, adjust
        self.awaited, self.withdrawn, self.past = counts
        self._is_answered = ~np.isnan(assigned.outcome)
        outcomes = np.bincount(assigned.arm[self._is_answered], minlength=len(labels))
        if outcomes.min() < FEWEST_OUTCOMES:
            raise Unsupported(
                f"Arm {labels[int(outcomes.argmin())]!r} has {outcomes.min()} outcomes of "
                f"subjects who were assigned here, and each arm needs {FEWEST_OUTCOMES}. "
                f"Outcomes still awaited: {self.awaited:,}."
            )
        self._masks = _masks(groups, covariates, shown)
        categories = [len(one.categories) for one in covariates if one.categories]
        self._experiment = Experiment(functional, assigned, categories, len(labels))
        compared = self._experiment.compare(adjust=adjust)
        assert compared
        self._compared, overall = compared, self._comparison(compared, len(shown))
        self.subjects, self.arms, self.differences, self.arms_differ = overall
        self.groups = {
            name: self._comparison(self._experiment.compare(mask, adjust=adjust), int(mask.sum()))
            for name, mask in self._masks.items()
        }
        self.notes = list(self._notes(assigned))

    def _comparison(self, compared: Compared | None, subjects: int) -> Comparison:
        if compared is None:
            return Comparison(subjects, Arms(), [], False)
        labels, sign, arms, differences = self._labels, self._functional.sign, [], []
        for arm, scores in enumerate(compared.values):
            value, *ends = (float(self._functional.from_score(score)) + 0.0 for score in scores)
            own = compared.errors[arm], compared.counts[arm]
            arms.append(ArmValue(labels[arm], value, min(ends), max(ends), *own))
        for a, b in compared.pairs:
            lead, error = compared.lead(a, b)
            value, *ends = (sign * score + 0.0 for score in lead)
            differences.append(Difference(labels[a], labels[b], value, min(ends), max(ends), error))
        return Comparison(subjects, Arms(arms), differences, compared.arms_differ)

    def _notes(self, assigned: Assigned) -> Iterator[str]:
        yield (
            "Intervals are 95%, for one look at a time that was fixed in advance. They do not "
            "allow for stopping when one looks good, or for picking among many."
        )
        yield f"Outcomes still awaited: {self.awaited:,}."
        if self.awaited or self.withdrawn:
            start = f"Withdrawn subjects: {self.withdrawn:,}. " if self.withdrawn else ""
            yield f"{start}The estimates assume that outcomes are missing regardless of their size."
        if self.past:
            yield f"Outcomes left out, as they match no assignment made here: {self.past:,}."
        everyone = np.ones(len(assigned.arm), dtype=bool)
        for name, mask in [(None, everyone), *self._masks.items()]:
            where = "" if mask is everyone else f" in the group {name!r}"
            if mask is not everyone and not self.groups[name].arms:
                yield f"No estimates{where}: some arm has under {FEWEST_OUTCOMES} outcomes there."
                continue
            arms, count = assigned.arm[mask], len(self._labels)
            answering = np.bincount(arms, self._is_answered[mask]) / np.bincount(arms)
            if (draws := len(arms) * answering.min() * self._explore / count) < FEWEST_FAIR_DRAWS:
                yield (
                    f"An arm can expect outcomes of only {math.floor(draws)} fair draws{where}. "
                    f"With under {FEWEST_FAIR_DRAWS}, intervals may be too narrow."
                )

    @cached_property
    def _advice(self) -> Advice:
        return self._experiment.advise(self._compared)

    @property
    def rule_gain(self) -> Interval:
        """What a learned rule gains over the best single arm, on held-out subjects."""
        return self._advice.gain

    @property
    def heterogeneous(self) -> bool:
        """Whether a learned rule is shown to beat every single arm."""
        return self._advice.is_personal

    def _described(self, group: Group) -> str:
        sample = self._experiment.sample
        each = zip(self._covariates, sample.scales, group, sample.x.T, strict=True)
        return " and ".join(_condition(*one) for one in each if not one[2].all()) or "everyone"

    @property
    def rule(self) -> list[RuleGroup]:
        """Who should get which arm. It is one arm for everyone, unless `heterogeneous`."""
        sample = self._experiment.sample
        groups = (
            RuleGroup(
                self._described(group), self._labels[arm], float(members(group, sample).mean())
            )
            for group, arm in zip(*self._advice.rule, strict=True)
        )
        return sorted(groups, key=lambda group: -group.share)

    def __repr__(self) -> str:
        overall = Comparison(self.subjects, self.arms, self.differences, self.arms_differ)
        direction = "higher" if self._functional.sign > 0 else "lower"
        lines = [f"{self._functional.name} of each arm, where {direction} is better."]
        for name, comparison in [("All", overall), *self.groups.items()]:
            lines += ["", f"{name}: {comparison.subjects:,} subjects", *_lines(comparison)]
        verdict = "is shown" if self.heterogeneous else "is not shown"
        lines += [
            "",
            f"A rule {verdict} to beat every single arm. Held-out gain: {_text(self.rule_gain)}.",
            *(f"  {one.group}: {one.arm} ({one.share:.0%} of subjects)" for one in self.rule),
        ]
        return "\n".join([*lines, "", *self.notes])


def _text(one: Any) -> str:
    """Return an estimate and its interval, with digits enough to tell the ends apart."""
    width = one.high - one.low
    digits = max(2 - math.floor(math.log10(width)), 0) if width > 1e-12 else 3
    return f"{one.value:z.{digits}f} [{one.low:z.{digits}f}, {one.high:z.{digits}f}]"


def _lines(comparison: Comparison) -> Iterator[str]:
    rows = [
        (str(one.arm), f"{_text(one)}, from {one.outcomes:,} outcomes") for one in comparison.arms
    ]
    rows += [(f"{one.arm} - {one.other}", _text(one)) for one in comparison.differences]
    for label, text in rows:
        yield f"  {label:{max(len(label) for label, _ in rows)}}  {text}"
    if rows:
        yield (
            "  The arms differ."
            if comparison.arms_differ
            else "  The arms are not shown to differ."
        )
