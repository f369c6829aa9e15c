"""Arm shares that depend on the covariates: saying so, adjusting, or refusing."""

import numpy as np

from fucbcore.base.arrays import Array
from fucbcore.base.errors import InvalidInput
from fucbcore.base.notes import data_warning
from fucbcore.inference import assignment
from fucbcore.inference.sample import Mask, Sample
from fucbcore.inference.trees import locate
from pipeline.trial.cleaning import TrialData
from pipeline.trial.groups import describe_group
from pipeline.trial.spec import TrialSpec

_LISTED_GROUPS = 4


def _listed(entries: list[str]) -> str:
    """Join the first few entries, and end with dots if there are more."""
    return "; ".join(entries[:_LISTED_GROUPS]) + ("; ..." if len(entries) > _LISTED_GROUPS else "")


def _describe_gaps(lacking: Mask, shares: Array, names: list[str], data: TrialData) -> str:
    """Return a phrase that names the groups which lack an arm, and that arm's share there."""
    return _listed(
        [
            f"where {names[k]}, {shares[k, arm]:.0%} have the arm {data.labels[arm]}"
            for k in np.flatnonzero(lacking.any(axis=1))
            for arm in [int(lacking[k].argmax())]
        ]
    )


def adjusted(sample: Sample, data: TrialData, spec: TrialSpec) -> tuple[Sample, Mask, list[str]]:
    """Reweight the sample if arm shares depend on the covariates, and drop rows without overlap.

    Return the sample that findings rest on, a mask of the rows that it keeps, and the lines that
    the user is told. Raise `InvalidInput` if there is too little overlap.
    """
    groups, p_value = assignment.find_imbalance(sample)
    if len(groups) == 1:
        return sample, np.ones(sample.size, dtype=bool), []
    groups = [groups[k] for k in np.argsort(-np.bincount(locate(groups, sample)), kind="stable")]
    group = locate(groups, sample)
    shares = assignment.shares_by(group, sample)
    names = [describe_group(one, data.covariates, sample.scales) for one in groups]
    each = [
        f"{', '.join(f'{share:.0%}' for share in own)} where {name}"
        for own, name in zip(shares, names, strict=True)
    ]
    beyond = ", beyond the stated design" if spec.strata or spec.propensity else ""
    remarks: list[str] = [
        data_warning(
            f"arm shares depend on the covariates{beyond} (p = {max(p_value, 1e-99):.0e}): "
            f"{_listed(each)}. Estimates are adjusted for that, which assumes that nothing else "
            "decided the arm. If you know the design, set scenario.strata or scenario.propensity."
        )
    ]
    lacking = assignment.lacks_overlap(shares, sample)
    kept, gaps = lacking.sum(axis=1)[group] == 0, _describe_gaps(lacking, shares, names, data)
    # A trial of many arms may have paused one of them. Its other rows still compare them all.
    if (~lacking).sum(axis=1).min() < 2 or kept.mean() < 0.5:
        raise InvalidInput(
            f"There is no overlap: {gaps}. The covariates decide the arm there, so nothing shows "
            "what the missing arm would do, and no gain is identified. Keep to subjects who could "
            "get every arm with scenario.where. If whole groups were randomised, set "
            "scenario.cluster."
        )
    if not kept.all():
        remarks.append(
            data_warning(
                f"there is no overlap in {np.count_nonzero(~kept):,} rows: {gaps}. Nothing is "
                f"estimated for such subjects: findings are about the other {kept.sum():,} rows."
            )
        )
    return assignment.balanced(sample, group).take(kept), kept, remarks
