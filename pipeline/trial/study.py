"""A trial's clean data, weighted by its design and ready for estimation."""

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from fucbcore.base.arrays import Array
from fucbcore.base.errors import InvalidValue
from fucbcore.base.notes import Note
from fucbcore.inference.assignment import balanced
from fucbcore.inference.sample import Sample, make_sample
from pipeline.trial.cleaning import TrialData, clean
from pipeline.trial.design.imbalance import adjusted
from pipeline.trial.formats.any_format import read_columns
from pipeline.trial.spec import TrialSpec


def _mirrored(values: Any, support: tuple[float, float], spec: TrialSpec) -> Any:
    """Return the values reflected within the support if lower is better, or else unchanged.

    Reflection makes those with the highest outcomes, such as the longest spells, the worst off. It
    keeps differences in the outcome's units.
    """
    return support[0] + (support[1] - values) if spec.lower_is_better else values


class Study(NamedTuple):
    """A trial's clean data, and the weighted sample that its findings rest on.

    `sample` has mirrored outcomes if lower is better. `places` are the sample's rows in the unit
    cube. `content` is a hash of the data.
    """

    spec: TrialSpec
    data: TrialData
    content: str
    support: tuple[float, float]
    sample: Sample
    places: Array
    remarks: Sequence[str]

    def mirrored(self, values: Any) -> Any:
        """Convert outcomes from the file's scale to the sample's, or back."""
        return _mirrored(values, self.support, self.spec)

    @property
    def levels(self) -> list[int]:
        """The number of categories of each categorical covariate."""
        return [len(one.values) for one in self.data.covariates if one.is_categorical]


def _sample(data: TrialData, outcome: Array) -> tuple[Sample, Array]:
    """Return the rows as a sample in a fixed random order, and their places in the unit cube."""
    # Shuffling a canonical order makes folds and subsamples blind to the order of the file.
    order = data.order()[np.random.default_rng(0).permutation(len(outcome))]
    places, levels = data.x[order], []
    x = np.empty(places.shape)
    for column, covariate in enumerate(data.covariates):
        codes = np.searchsorted(covariate.places, places[:, column])
        x[:, column] = codes if covariate.is_categorical else np.take(covariate.values, codes)
        if covariate.is_categorical:
            levels.append(len(covariate.values))
    design = {name: column[order] for name, column in data.design.columns().items()}
    return make_sample(x, levels, data.arm[order], outcome[order], **design), places  # type: ignore[arg-type]


@functools.cache
def load_study(spec: TrialSpec) -> Study:
    """Read, clean and weight the trial that a spec names, once for each spec."""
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
    sample, places = _sample(data, _mirrored(data.outcome, (low, high), spec).clip(low, high))
    sample, kept, remarks = adjusted(balanced(sample, sample.stratum), data, spec)
    if spec.placebos:
        remarks.append("scenario.placebos has no effect: findings come from held-out rows.")
    return Study(spec, data, data.digest(), (low, high), sample, places[kept], remarks)


def account_of(study: Study) -> str:
    """Return the text that says what was read from the file, dropped, and adjusted for."""
    return "\n  ".join([*study.data.account, *study.remarks])


def warnings_of(study: Study) -> list[Note]:
    """Return the lines of the account that warn of something."""
    return [line for line in (*study.data.account, *study.remarks) if isinstance(line, Note)]
