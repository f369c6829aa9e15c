"""How arms were assigned and rows were sampled, as far as the file and the keys record it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import polars as pl

from fucbcore.base.arrays import Array, Keys
from fucbcore.base.errors import InvalidValue
from fucbcore.base.notes import data_warning
from pipeline.trial.descriptions import describe_numbers
from pipeline.trial.design.propensities import own_chances
from pipeline.trial.design.repeated_rows import describe_copies, numbered, undeclared_cluster
from pipeline.trial.design.strata import are_blocks, read_strata
from pipeline.trial.parsing.columns import RawTable
from pipeline.trial.parsing.variables import ColumnReader
from pipeline.trial.spec import TrialSpec

_FEW_CLUSTERS = 10  # in an arm


class TrialDesign(NamedTuple):
    """Each complete row's stratum, cluster, chance and weight, where the trial has them.

    `chance` is the row's chance of the arm that it got.
    """

    stratum: Keys | None = None
    cluster: Keys | None = None
    chance: Array | None = None
    weight: Array | None = None

    def columns(self) -> dict[str, Array | Keys]:
        """Return the parts of the design that the trial has, by name."""
        return {name: column for name, column in self._asdict().items() if column is not None}


def _names(reader: ColumnReader, columns: Sequence[str], spec: TrialSpec) -> list[pl.Series]:
    """Return each of these columns as the names of its categories."""
    return [reader.names(spec.spelled(column)) for column in columns]


def _counts(cluster: Keys, arm: Keys) -> list[int]:
    """Return the number of clusters in each arm."""
    return [len(np.unique(cluster[arm == k])) for k in range(arm.max() + 1)]


def _describe_clusters(name: str, cluster: Keys, labels: Sequence[str], arm: Keys) -> list[str]:
    counts = _counts(cluster, arm)
    fewest, label = min(zip(counts, labels, strict=True))
    if fewest < 2:
        allowed = f"a column with two or more clusters in each arm, and {label!r} has one"
        raise InvalidValue("scenario.cluster", name, allowed)
    lines = [f"Clusters {name}: {cluster.max() + 1:,}; by arm {', '.join(map(str, counts))}."]
    if fewest < _FEW_CLUSTERS:
        lines.append(
            data_warning(f"the arm {label!r} has only {fewest} clusters, so intervals are rough.")
        )
    return lines


def _clusters(
    raw: RawTable, reader: ColumnReader, labels: Sequence[str], arm: Keys, spec: TrialSpec
) -> tuple[Keys | None, list[str]]:
    """Return each row's cluster, whether declared or detected, and lines for the account.

    The clusters are None if rows were randomised alone.
    """
    columns, lines = _names(reader, spec.cluster or (), spec), []
    if spec.cluster == () and (found := undeclared_cluster(raw, arm, spec)) is not None:
        start = f"rows with the same {found.name} share their arm"
        if min(_counts(numbered([found]), arm)) < 2:
            return None, [
                data_warning(
                    f"{start}, and some arm has just one {found.name}. If they were randomised "
                    "whole, no effect can be told from their own differences, and the intervals "
                    "are false."
                )
            ]
        columns = [found]
        lines.append(
            data_warning(
                f"{start}, so they are taken for clusters that were randomised whole. Set "
                f"scenario.cluster={found.name} to confirm that, or scenario.cluster=false if each "
                "row was randomised alone. If they are visits of one subject, keep one with "
                "scenario.where."
            )
        )
    if not columns:
        return None, describe_copies(raw, spec)
    cluster, name = numbered(columns), " and ".join(column.name for column in columns)
    return cluster, lines + _describe_clusters(name, cluster, labels, arm)


def _chances(
    raw: RawTable, is_complete: pl.Series, labels: Sequence[str], cluster: Keys | None,
    spec: TrialSpec, decimal: str,
) -> tuple[Array, str]:  # fmt: skip
    """Return each complete row's chance of its own arm, and a line for the account.

    `scenario.propensity` is judged on rows with no outcome too, since their loss would skew the
    arms' sizes.
    """
    is_known = ColumnReader(raw, spec, decimal).names(spec.arm).is_in(labels).fill_null(False)
    for name in (spec.spelled(one) for one in spec.propensity if isinstance(one, str)):
        is_known &= raw.cells[name].is_not_null()
    reader, is_used = ColumnReader(raw.only(is_known), spec, decimal), is_complete.filter(is_known)
    arm, columns = reader.categories(spec.arm)[1], []
    for one in spec.propensity:
        values, unit = reader.numbers(spec.spelled(one)) if isinstance(one, str) else (one, "")
        columns.append(np.broadcast_to(values, len(arm)) / (100 if unit == "%" else 1))
    units = np.arange(len(arm))
    if cluster is not None:
        units[is_used.to_numpy()] = len(arm) + cluster
    chance, meaning = own_chances(np.column_stack(columns), arm, labels, units, spec)
    name, summary = ", ".join(map(str, spec.propensity)), describe_numbers(chance, "", arm)
    return chance[is_used.to_numpy()], f"Propensity {name}: read as {meaning}. Own arm: {summary}."


def read_design(
    raw: RawTable, is_complete: pl.Series, labels: Sequence[str], arm: Keys, spec: TrialSpec,
    decimal: str,
) -> tuple[TrialDesign, list[str]]:  # fmt: skip
    """Return the design of a trial's complete rows, and the lines that describe it.

    `raw` has the incomplete rows too, whereas `arm` covers only the complete ones.
    """
    complete = raw.only(is_complete)
    reader, stratum, chance, weight = ColumnReader(complete, spec, decimal), None, None, None
    cluster, lines = _clusters(complete, reader, labels, arm, spec)
    if spec.strata:
        stratum, line = read_strata(_names(reader, spec.strata, spec), labels, arm)
        lines.append(line)
        if are_blocks(stratum, cluster, len(labels)):
            cluster = stratum
            lines.append("Errors are clustered by stratum, so that arms are compared within each.")
    if spec.propensity:
        chance, line = _chances(raw, is_complete, labels, cluster, spec, decimal)
        lines.append(line)
    if spec.weights:
        weight = reader.numbers(spec.spelled(spec.weights))[0]
        if weight.min() <= 0:
            allowed = (
                f"above 0, which {np.count_nonzero(weight <= 0):,} rows are not. Leave them out "
                f"with 'scenario.where=\"{spec.weights} > 0\"'"
            )
            raise InvalidValue("scenario.weights", spec.weights, allowed)
        lines.append(f"Weights {spec.weights}: {describe_numbers(weight, '', arm)}.")
    return TrialDesign(stratum, cluster, chance, weight), lines
