"""Rules that pick an arm for a subject. docs/reference/policies.md says what is proved of each."""

from fucbcore.policies.base import Policy
from fucbcore.policies.borrowed import Forest, SquareCB
from fucbcore.policies.index import FAMOSS, FUCB, IndexPolicy
from fucbcore.policies.linear import Greedy, LinearThompson
from fucbcore.policies.planned import Elimination, ExploreCommit, Uniform
from fucbcore.policies.python import PythonPolicy
from fucbcore.policies.regression.policy import Regression
from fucbcore.policies.reweighting import BandUCB, Thompson

__all__ = [
    "FAMOSS", "FUCB", "BandUCB", "Elimination", "ExploreCommit", "Forest", "Greedy", "IndexPolicy",
    "LinearThompson", "Policy", "PythonPolicy", "Regression", "SquareCB", "Thompson", "Uniform",
]  # fmt: skip
