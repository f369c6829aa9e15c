"""A group of subjects in words, with the user's column names and units."""

from collections.abc import Sequence

import numpy as np

from fucbcore.inference.sample import Mask, Scale
from fucbcore.inference.trees import Group
from pipeline.trial.parsing.variables import Covariate


def _condition(covariate: Covariate, scale: Scale, allowed: Mask) -> str:
    """Return the condition that a group puts on one covariate, such as `age >= 40`."""
    codes = np.flatnonzero(allowed).tolist()
    if scale.cuts is None:
        return f"{covariate.name} = {' or '.join(str(covariate.values[k]) for k in codes)}"
    if allowed[-1]:
        return f"{covariate.name} >= {covariate.shown(scale.cuts[codes[0] - 1])}"
    start = "" if allowed[0] else f"{covariate.shown(scale.cuts[codes[0] - 1])} <= "
    return f"{start}{covariate.name} < {covariate.shown(scale.cuts[codes[-1]])}"


def describe_group(group: Group, covariates: Sequence[Covariate], scales: Sequence[Scale]) -> str:
    """Return a group's conditions in words, or "everyone" if it has none."""
    conditions = [
        _condition(*one) for one in zip(covariates, scales, group, strict=True) if not one[2].all()
    ]
    if len(conditions) > 1:
        conditions = [f"({text})" if " or " in text else text for text in conditions]
    return " and ".join(conditions) or "everyone"
