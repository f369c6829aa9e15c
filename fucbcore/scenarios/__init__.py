"""Scenarios: how each arm's law depends on the covariates.

docs/reference/models.md describes them.
"""

from fucbcore.scenarios.base import Scenario, Setting
from fucbcore.scenarios.bumps import Bumps
from fucbcore.scenarios.model import Model
from fucbcore.scenarios.multiscale import Multiscale
from fucbcore.scenarios.published import Irrelevant, Regions, Spread, Wheel
from fucbcore.scenarios.surfaces import Crossing, Rough, Smooth

__all__ = [
    "Bumps", "Crossing", "Irrelevant", "Model", "Multiscale", "Regions", "Rough", "Scenario",
    "Setting", "Smooth", "Spread", "Wheel",
]  # fmt: skip
