"""From a user's file to a clean data set. docs/guides/trials.md explains the studies on it."""

from pipeline.trial.spec import TrialSpec

__all__ = ["TrialSpec"]
