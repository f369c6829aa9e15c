"""Reading a data frame that R saved, with its factors' levels and haven's labels."""

import warnings
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from fucbcore.base.errors import InvalidValue
from pipeline.trial.parsing.columns import (
    Labels,
    RawTable,
    choose_columns,
    raw_table,
    require_few_rows,
)
from pipeline.trial.spec import TrialSpec

Attributes = Mapping[str, Any]


class _Column(NamedTuple):
    """A column of an R data frame, with the labels of its codes."""

    cells: pl.Series
    labels: Labels


class _Frame(NamedTuple):
    """An R data frame, as its columns by name."""

    columns: Mapping[str, Any]


def _cells(values: Any) -> pl.Series:
    """Return an R vector as a series, with null for its masked values."""
    return pl.Series(np.ma.asarray(values).tolist(), strict=False)


def _factor(codes: Any, about: Attributes) -> _Column:
    """Convert a factor to labelled codes, or to its levels if those are all numbers."""
    levels = _cells(about["levels"])
    if not levels.cast(pl.Float64, strict=False).has_nulls():
        return _Column(levels.gather(_cells(codes).cast(pl.Int64) - 1), {})
    return _Column(_cells(codes), {float(k): str(level) for k, level in enumerate(levels, 1)})


def _labelled(codes: Any, about: Attributes) -> _Column:
    """Convert a haven column, which keeps the labels and missing values of Stata or SPSS."""
    cells, named = _cells(codes), about.get("labels")
    absent = cells.is_in(list(about.get("na_values", ())))
    if "na_range" in about:
        absent |= cells.is_between(*about["na_range"])
    cells = cells.set(absent.fill_null(True), None)
    if named is None or not cells.dtype.is_numeric():
        return _Column(cells, {})
    names = named[named.dims[0]].values.tolist()
    return _Column(cells, dict(zip(map(float, named.values), names, strict=True)))


def _moments(seconds: int) -> Callable[[Any, Attributes], _Column]:
    """Return a converter of times that are counted since 1970, in units of so many `seconds`."""

    def read(counts: Any, _: Attributes) -> _Column:
        milliseconds = (_cells(counts).cast(pl.Float64) * 1000 * seconds).cast(int, strict=False)
        return _Column(milliseconds.cast(pl.Datetime("ms")), {})

    return read


def _integer64(bits: Any, _: Attributes) -> _Column:
    """Convert a column of 64-bit integers, whose bits R keeps in doubles."""
    return _Column(_cells(np.ma.masked_equal(bits.view(np.int64), -(2**63))), {})


_CLASSES: dict[Any, Any] = {
    "data.frame": lambda columns, _: _Frame(columns),
    "factor": _factor,
    "haven_labelled": _labelled,
    "Date": _moments(86_400),
    "POSIXct": _moments(1),
    "integer64": _integer64,
}


def _frame(path: Path, spec: TrialSpec) -> _Frame:
    """Return the file's only data frame, or the one that `scenario.sheet` names."""
    import rdata

    with path.open("rb") as file:
        is_workspace = file.read(2) == b"RD"
    with warnings.catch_warnings(action="ignore"):
        parsed = rdata.parser.parse_file(path, extension=".rda" if is_workspace else ".rds")
        content = rdata.conversion.convert(
            parsed, constructor_dict=_CLASSES, default_encoding=spec.encoding or "utf-8"
        )
    objects = content if isinstance(content, dict) else {"": content}
    frames = {str(name): one for name, one in objects.items() if isinstance(one, _Frame)}
    if len(frames) != 1 and str(spec.sheet) not in frames:
        allowed = f"one of the data frames in {spec.path}: {', '.join(frames) or 'it has none'}"
        raise InvalidValue("scenario.sheet", spec.sheet, allowed)
    return frames.get(str(spec.sheet), next(iter(frames.values())))


def read_r(path: Path, spec: TrialSpec) -> RawTable:
    """Read the wanted columns of a data frame in an RDS or RData file."""
    plain = [
        (str(name), column)
        for name, column in _frame(path, spec).columns.items()
        if isinstance(column, _Column) or getattr(column, "ndim", 0) == 1
    ]
    columns, labels = [], []
    for name, column in (plain[k] for k in choose_columns([name for name, _ in plain], spec)):
        cells, named = column if isinstance(column, _Column) else (_cells(column), {})
        require_few_rows(len(cells), spec)
        columns.append(cells.rename(name))
        labels.append(named)
    return raw_table(columns, spec)._replace(labels=dict(zip(spec.keys, labels, strict=False)))
