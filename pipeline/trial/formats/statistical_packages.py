"""Reading the files of Stata, SPSS and SAS, with the names that they give to codes."""

import warnings
from pathlib import Path

import polars as pl

from fucbcore.base.errors import InvalidInput
from pipeline.trial.parsing.columns import RawTable, choose_columns, raw_table, require_few_rows
from pipeline.trial.spec import TrialSpec


def _is_cut_short(reader: str, path: Path) -> bool:
    """Return whether a Stata or SAS transport file lacks its end.

    The library would read these two formats as far as they go, and say nothing.
    """
    with path.open("rb") as file:
        is_tagged = file.read(11) == b"<stata_dta>"
        file.seek(max((size := path.stat().st_size) - 80, 0))
        lacks_end = is_tagged and b"</stata_dta>" not in file.read()
    return size % 80 > 0 if reader == "read_xport" else lacks_end


def read_labelled(reader: str, path: Path, spec: TrialSpec) -> RawTable:
    """Read the wanted columns and their labels with the function `reader` of pyreadstat.

    Values that the file declares to be missing arrive as null.
    """
    import pyreadstat

    if _is_cut_short(reader, path):
        raise InvalidInput(f"{spec.path} is cut short. Copy or save it again.")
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
