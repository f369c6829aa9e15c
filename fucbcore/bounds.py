"""The released name of `fucbcore.theory.bounds`."""

from fucbcore.theory.bounds import *  # noqa: F403
