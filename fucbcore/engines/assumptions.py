"""What a simulation may assume. This is the one place that says so.

Every fast path, the prediction and the bounds name the assumptions that they need, and ask here.
A setting that is not in `_BROKEN_BY` breaks them all once it leaves its default. So a new feature
that says nothing gets the plain sequential engine and no theory, and never a wrong short cut.
"""

import enum
from collections.abc import Mapping
from typing import Any

from fucbcore.policies import Policy, PythonPolicy
from fucbcore.populations.base import Population


class Assumption(enum.Enum):
    KNOWN_LAWS = enum.auto()  # the covariates' law is known, and each arm's law at every x
    POLICY_WITHIN_BINS = enum.auto()  # a choice depends on the subject's bin alone
    NO_FAIR_DRAWS = enum.auto()  # every arm is the policy's own choice
    FIXED_BINS = enum.auto()  # the bins are known before any subject arrives
    PROMPT_OUTCOMES = enum.auto()  # each outcome is seen before the next subject comes


# For each setting, the assumption that it breaks, and what a message then calls it.
_BROKEN_BY = {
    "delay": (Assumption.PROMPT_OUTCOMES, "a delay or a batch"),
    "batch": (Assumption.PROMPT_OUTCOMES, "a delay or a batch"),
    "explore": (Assumption.NO_FAIR_DRAWS, "explore above 0"),
    "random_start": (Assumption.NO_FAIR_DRAWS, "a random start"),
}


class Assumptions:
    """Which assumptions hold in one run.

    `changed` has the names of the settings that are not at their defaults. With no `population`,
    as in a live experiment, nothing is known of the laws.
    """

    def __init__(
        self,
        policy: Policy,
        changed: list[str],
        *,
        has_fixed_bins: bool,
        population: Population | None = None,
    ) -> None:
        broken: dict[Assumption, str] = {}
        if unknown := population.unknown_part if population else "real subjects":
            broken[Assumption.KNOWN_LAWS] = unknown
        if isinstance(policy, PythonPolicy):
            broken[Assumption.POLICY_WITHIN_BINS] = "a policy in plain Python"
        if not has_fixed_bins:
            broken[Assumption.FIXED_BINS] = "an adaptive partition"
        for setting in changed:
            if setting in _BROKEN_BY:
                broken.setdefault(*_BROKEN_BY[setting])
            else:
                broken = dict.fromkeys(Assumption, f"the setting `{setting}`") | broken
        self._broken = broken

    def obstacle(self, *needed: Assumption) -> str | None:
        """Return what breaks the first of these assumptions that fails, or None if all hold."""
        return next((self._broken[one] for one in needed if one in self._broken), None)

    def hold(self, *needed: Assumption) -> bool:
        return self.obstacle(*needed) is None


def changed_settings(values: Mapping[str, Any], defaults: Mapping[str, Any]) -> list[str]:
    """Return the names in `defaults` whose value is another."""
    return [name for name, default in defaults.items() if values[name] != default]


# Under these, what happens in one bin cannot affect another, so bins may run in any order.
INDEPENDENT_BINS = (
    Assumption.POLICY_WITHIN_BINS,
    Assumption.NO_FAIR_DRAWS,
    Assumption.FIXED_BINS,
    Assumption.PROMPT_OUTCOMES,
)
