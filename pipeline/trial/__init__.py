"""Studies on a user's own trial: from a file to a population. docs/trials.md explains them."""

from pipeline.trial.spec import TrialSpec
from pipeline.trial.study import (
    INCIDENTAL,
    PLACEBO_REPLICATIONS,
    accounts,
    default_horizons,
    is_trial,
    placebo_count,
    placebo_of,
    prepare,
)

__all__ = [
    "INCIDENTAL", "PLACEBO_REPLICATIONS", "TrialSpec", "accounts", "default_horizons", "is_trial",
    "placebo_count", "placebo_of", "prepare",
]  # fmt: skip
