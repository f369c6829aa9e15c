"""Strata, within which arms were drawn. Small ones, such as matched pairs, are called blocks."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from fucbcore.base.arrays import Keys
from fucbcore.base.errors import InvalidInput
from fucbcore.base.notes import data_warning
from fucbcore.inference.law_regression import MOST_STRATA
from pipeline.trial.design.repeated_rows import numbered
from pipeline.trial.parsing.columns import RawTable
from pipeline.trial.parsing.variables import ColumnReader
from pipeline.trial.spec import TrialSpec

_FEWEST_BLOCKS, _BLOCK_SIZE = 10, 10  # at most this many rows or clusters an arm


def without_broken_blocks(
    raw: RawTable, is_complete: pl.Series, spec: TrialSpec, decimal: str
) -> tuple[pl.Series, list[str]]:
    """Return the mask of complete rows without the blocks that lack an arm, and any warning.

    A pair that has lost a member compares nothing, so it is left out like an incomplete row.
    """
    if not spec.strata or not is_complete.any():
        return is_complete, []
    reader = ColumnReader(raw.only(is_complete), spec, decimal)
    stratum = numbered([reader.names(spec.spelled(name)) for name in spec.strata])
    arm = numbered([reader.names(spec.arm)])
    arms, sizes = arm.max() + 1, np.bincount(stratum)
    is_broken = np.bincount(np.unique(stratum * arms + arm) // arms) < arms
    lost = sizes[is_broken]
    if (
        not len(lost)
        or np.count_nonzero(~is_broken) < max(_FEWEST_BLOCKS, len(lost))
        or lost.max() > _BLOCK_SIZE * arms
    ):
        return is_complete, []
    kept = is_complete.clone().scatter(is_complete.arg_true().filter(is_broken[stratum]), False)
    return kept, [
        data_warning(
            f"there is no overlap in {len(lost):,} small strata, which lack an arm, so their "
            f"{lost.sum():,} rows are left out too."
        )
    ]


def are_blocks(stratum: Keys, cluster: Keys | None, arms: int) -> bool:
    """Return whether the strata are too small or too many for the outcome's model to take out."""
    count, units = stratum.max() + 1, len(stratum) if cluster is None else cluster.max() + 1
    if cluster is not None and len(np.unique(cluster * count + stratum)) > units:
        return False  # clusters reach across strata
    return bool(count > MOST_STRATA or _FEWEST_BLOCKS <= count >= units / (_BLOCK_SIZE * arms))


def read_strata(columns: Sequence[pl.Series], labels: Sequence[str], arm: Keys) -> tuple[Keys, str]:
    """Return each row's stratum and a line for the account, or refuse if one lacks an arm."""
    stratum = numbered(columns)
    counts = np.zeros((stratum.max() + 1, len(labels)))
    np.add.at(counts, (stratum, arm), 1)
    if len(empty := np.argwhere(counts == 0)):
        row = int(np.argmax(stratum == empty[0, 0]))
        where = " and ".join(f"{column.name} = {column[row]}" for column in columns)
        raise InvalidInput(
            f"There is no overlap in {len(set(empty[:, 0])):,} of {len(counts):,} strata: no "
            f"complete row with {where} has the arm {labels[empty[0, 1]]}, so nothing shows what "
            "it would do there. Leave such strata out with scenario.where, or join them to others."
            " If whole groups were randomised, they are scenario.cluster."
        )
    shares = counts / counts.sum(axis=1, keepdims=True)
    ranges = ", ".join(f"{own.min():.0%} to {own.max():.0%}" for own in shares.T)
    names = " and ".join(column.name for column in columns)
    return stratum, f"Strata {names}: {len(counts):,}; their shares by arm {ranges}."
