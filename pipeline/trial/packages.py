"""Reading the files of Stata, SPSS, SAS and R, with the names that they give to codes."""

import warnings
from pathlib import Path
from typing import Any

import polars as pl

from fucbcore.checks import InvalidValue
from pipeline.trial.columns import Labels, RawTable, choose_columns, raw_table, require_few_rows
from pipeline.trial.spec import TrialSpec


def read_labelled(reader: str, path: Path, spec: TrialSpec) -> RawTable:
    """`reader` is one of pyreadstat's. What the file declares to be missing arrives as null."""
    import pyreadstat

    read = getattr(pyreadstat, reader)
    options = {"output_format": "polars"} | ({"encoding": spec.encoding} if spec.encoding else {})
    with warnings.catch_warnings(action="ignore"):
        about = read(str(path), metadataonly=True, **options)[1]
        require_few_rows(about.number_rows or 0, spec)
        names = [about.column_names[k] for k in choose_columns(about.column_names, spec)]
        frame = read(str(path), usecols=names, **options)[0]
    require_few_rows(frame.height, spec)
    # As a double, Stata's float 0.1 would read 0.10000000149.
    singles = [name for name in names if about.readstat_variable_types[name] == "float"]
    frame = frame.cast({name: pl.Float32 for name in singles if frame[name].dtype == pl.Float64})
    labels = {
        own: {float(code): text for code, text in named.items() if not isinstance(code, str)}
        for own, name in zip(spec.keys, names, strict=False)
        if (named := about.variable_value_labels.get(name))
    }
    return raw_table([frame[name] for name in names], spec)._replace(labels=labels)


def _r_column(column: Any) -> tuple[pl.Series, Labels]:
    name, labels = str(column.name), {}
    if column.dtype == "category":
        levels = pl.Series(list(map(str, column.cat.categories)), dtype=pl.String)
        if levels.cast(pl.Float64, strict=False).has_nulls():
            labels = {float(code): level for code, level in enumerate(levels, start=1)}
            column = (column.cat.codes + 1).where(column.notna())
    cells = [
        None if absent else str(cell) for cell, absent in zip(column, column.isna(), strict=True)
    ]
    return pl.Series(name, cells, dtype=pl.String), labels


def read_r(path: Path, spec: TrialSpec) -> RawTable:
    import pandas as pd
    import rdata

    def in_unit(unit: str) -> Any:
        return lambda numbers, _: pd.to_datetime(pd.Series(numbers, dtype=float), unit=unit).array

    def labelled(codes: Any, about: Any) -> Any:
        """Haven's vectors, which keep the labels of Stata or SPSS."""
        cells = pd.Series(codes)
        for number in about.get("na_values", ()):
            cells = cells.mask(cells == number)
        return cells.array

    classes = {"Date": in_unit("D"), "POSIXct": in_unit("s"), "haven_labelled": labelled}
    with warnings.catch_warnings(action="ignore"):
        with path.open("rb") as file:
            is_workspace = file.read(2) == b"RD"
        parsed = rdata.parser.parse_file(path, extension=".rda" if is_workspace else ".rds")
        content = rdata.conversion.convert(
            parsed,
            constructor_dict={**rdata.conversion.DEFAULT_CLASS_MAP, **classes},
            default_encoding=spec.encoding or "utf-8",
        )
    objects = content if isinstance(content, dict) else {"": content}
    frames = {str(name): one for name, one in objects.items() if isinstance(one, pd.DataFrame)}
    if len(frames) != 1 and str(spec.sheet) not in frames:
        allowed = f"one of the data frames in {spec.path}: {', '.join(frames) or 'it has none'}"
        raise InvalidValue("scenario.sheet", spec.sheet, allowed)
    frame = frames.get(str(spec.sheet), next(iter(frames.values())))
    require_few_rows(len(frame), spec)
    read = [_r_column(frame.iloc[:, k]) for k in choose_columns(list(frame.columns), spec)]
    labels = {name: own for name, (_, own) in zip(spec.keys, read, strict=False) if own}
    return raw_table([column for column, _ in read], spec)._replace(labels=labels)
