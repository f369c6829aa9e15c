"""From a user's file to a clean data set. docs/trials.md explains the studies on it."""

from pipeline.moved import released_trial_name as __getattr__  # noqa: F401
from pipeline.trial.spec import TrialSpec

__all__ = ["TrialSpec"]
