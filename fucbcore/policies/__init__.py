"""Rules that pick an arm within a bin. docs/policies.md says what is proved of each."""

from fucbcore.policies.base import Policy
from fucbcore.policies.index import FAMOSS, FUCB, IndexPolicy
from fucbcore.policies.planned import Elimination, ExploreCommit, Uniform
from fucbcore.policies.python import PythonPolicy as PythonPolicy
from fucbcore.policies.reweighting import BandUCB, Thompson

__all__ = [
    "FAMOSS", "FUCB", "BandUCB", "Elimination", "ExploreCommit", "IndexPolicy", "Policy",
    "Thompson", "Uniform",
]  # fmt: skip
