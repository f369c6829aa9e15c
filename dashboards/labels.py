"""The released name of `pipeline.config.labels`."""

from pipeline.config.labels import *  # noqa: F403
