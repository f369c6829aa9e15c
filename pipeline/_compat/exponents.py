"""The first release's `pipeline.exponents`, which is now two modules."""

from fucbcore.theory.exponents import *  # noqa: F403
from fucbcore.theory.verdicts import *  # noqa: F403
