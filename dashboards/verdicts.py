"""The released name of `fucbcore.theory.verdicts`."""

from fucbcore.theory.verdicts import *  # noqa: F403
