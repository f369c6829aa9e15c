"""A trial's clean data, weighted by its design and ready for estimation."""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fucbcore.checks import InvalidInput, InvalidValue
from fucbcore.estimation import assignment
from fucbcore.estimation.sample import Sample, make_sample
from fucbcore.estimation.trees import locate
from fucbcore.laws import Array
from fucbcore.trial import Neighbourhoods, find_neighbourhoods
from pipeline.moved import released_trial_name as __getattr__  # noqa: F401
from pipeline.trial.cleaning import TrialData, clean
from pipeline.trial.groups import describe_group
from pipeline.trial.reading import read_columns
from pipeline.trial.spec import TrialSpec

_LISTED_GROUPS = 4


class Study(NamedTuple):
    """`sample` has mirrored outcomes if lower is better. `places` are its rows in the unit cube."""

    spec: TrialSpec
    data: TrialData
    content: str
    support: tuple[float, float]
    sample: Sample
    places: Array
    remarks: Sequence[str]

    @property
    def levels(self) -> list[int]:
        return [len(one.values) for one in self.data.covariates if one.is_categorical]

    @property
    def neighbourhoods(self) -> Neighbourhoods:
        """For released programs, which build a `fucbcore.trial.Trial` from them."""
        arm, outcome = self.sample.arm, self.sample.outcome
        return find_neighbourhoods(self.places, self.levels, arm, outcome, self.spec.neighbours)


def _sample(data: TrialData, outcome: Array) -> tuple[Sample, Array]:
    # Shuffling a canonical order makes folds and subsamples blind to the order of the file.
    order = data.order()[np.random.default_rng(0).permutation(len(outcome))]
    places, levels = data.x[order], []
    x = np.empty(places.shape)
    for column, covariate in enumerate(data.covariates):
        codes = np.searchsorted(covariate.places, places[:, column])
        x[:, column] = codes if covariate.is_categorical else np.take(covariate.values, codes)
        levels += [len(covariate.values)] * covariate.is_categorical
    design = {name: column[order] for name, column in data.design.columns().items()}
    return make_sample(x, levels, data.arm[order], outcome[order], **design), places  # type: ignore[arg-type]


def _adjusted(sample: Sample, data: TrialData, spec: TrialSpec) -> tuple[Sample, list[str]]:
    """Reweighted, if arm shares depend on the covariates in a way that the design does not say."""
    groups, p_value = assignment.find_imbalance(sample)
    if len(groups) == 1:
        return sample, []
    group = locate(groups, sample)
    shares, sizes = assignment.shares_by(group, sample), np.bincount(group)
    names = [describe_group(one, data.covariates, sample.scales) for one in groups]
    if len(lacking := np.argwhere(assignment.lacks_overlap(shares, sample))):
        k, arm = lacking[sizes[lacking[:, 0]].argmax()]
        raise InvalidInput(
            f"There is no overlap: where {names[k]} ({sizes[k]:,} rows), {shares[k, arm]:.0%} have "
            f"the arm {data.labels[arm]}. The covariates decide the arm there, so nothing shows "
            "what it would do for them, and no gain is identified. Keep to subjects who could get "
            "every arm with scenario.where. If whole groups were randomised, set scenario.cluster."
        )
    listed = "; ".join(
        f"{', '.join(f'{share:.0%}' for share in shares[k])} where {names[k]}"
        for k in np.argsort(-sizes, kind="stable")[:_LISTED_GROUPS]
    )
    beyond = ", beyond the stated design" * bool(spec.strata or spec.propensity)
    return assignment.balanced(sample, group), [
        f"Warning: arm shares depend on the covariates{beyond} (p = {max(p_value, 1e-99):.0e}): "
        f"{listed}{'; ...' * (len(groups) > _LISTED_GROUPS)}. Estimates are adjusted for that, "
        "which assumes that nothing else decided the arm. If you know the design, set "
        "scenario.strata or scenario.propensity."
    ]


@functools.cache
def load_study(spec: TrialSpec) -> Study:
    data = clean(read_columns(spec), spec)
    low, high = float(data.outcome.min()), float(data.outcome.max())
    if spec.support and not spec.support[0] <= low <= high <= spec.support[1]:
        raise InvalidValue(
            "scenario.support", list(spec.support), f"wide enough for [{low:g}, {high:g}]"
        )
    if (spec.neighbours or 0) > (smallest := int(np.bincount(data.arm).min())):
        allowed = f"at most {smallest:,}, the rows of the smallest arm"
        raise InvalidValue("scenario.neighbours", spec.neighbours, allowed)
    low, high = spec.support or (low, high)
    # Mirroring makes the longest spells the worst off, and keeps differences in the outcome's
    # units.
    outcome = (
        (low + (high - data.outcome)).clip(low, high) if spec.lower_is_better else data.outcome
    )
    sample, places = _sample(data, outcome)
    sample, remarks = _adjusted(assignment.balanced(sample, sample.stratum), data, spec)
    if spec.placebos:
        remarks.append("scenario.placebos has no effect: findings come from held-out rows.")
    return Study(spec, data, data.digest(), (low, high), sample, places, remarks)


def account_of(study: Study) -> str:
    """What was read from the file, what was dropped, and what was adjusted for."""
    return "\n  ".join([*study.data.account, *study.remarks])
