"""The verdicts, which `fucbcore.theory.verdicts` defines."""

from fucbcore.theory.verdicts import *  # noqa: F403
