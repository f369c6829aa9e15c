"""A trial's clean data, and the neighbourhoods from which its population is drawn."""

import functools
from typing import NamedTuple

from fucbcore.checks import InvalidValue
from fucbcore.trial import Neighbourhoods, find_neighbourhoods
from pipeline.moved import released_trial_name as __getattr__  # noqa: F401
from pipeline.trial.cleaning import TrialData, clean
from pipeline.trial.reading import read_columns
from pipeline.trial.spec import TrialSpec


class Study(NamedTuple):
    spec: TrialSpec
    data: TrialData
    content: str
    support: tuple[float, float]
    neighbourhoods: Neighbourhoods


@functools.cache
def load_study(spec: TrialSpec) -> Study:
    data = clean(read_columns(spec), spec)
    low, high = float(data.outcome.min()), float(data.outcome.max())
    if spec.support and not spec.support[0] <= low <= high <= spec.support[1]:
        raise InvalidValue(
            "scenario.support", list(spec.support), f"wide enough for [{low:g}, {high:g}]"
        )
    low, high = spec.support or (low, high)
    # Mirroring makes the longest spells the worst off, and keeps differences in the outcome's
    # units.
    outcome = (
        (low + (high - data.outcome)).clip(low, high) if spec.lower_is_better else data.outcome
    )
    levels = [len(covariate.values) for covariate in data.covariates if covariate.is_categorical]
    near = find_neighbourhoods(data.x, levels, data.arm, outcome, spec.neighbours)
    return Study(spec, data, data.digest(), (low, high), near)


def account_of(study: Study) -> str:
    """What was read from the file, and what was dropped."""
    smoothing = (
        f"Each subject's law comes from at least {study.neighbourhoods.neighbours:,} rows of each "
        "arm."
    )
    return "\n  ".join([*study.data.account, smoothing])
