"""Reading delimited text, whatever its encoding, separator and preamble."""

import codecs
import csv
import itertools
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from fucbcore.base.errors import InvalidInput
from pipeline.trial.parsing.columns import (
    HEADER_WITHIN,
    ID_LIKE,
    RawTable,
    collect,
    count_matches,
    header_score,
)
from pipeline.trial.spec import SEPARATORS, TrialSpec, normalised

_LOOKED_AT = 10_000  # rows, to tell whether they have names


def _encoding(path: Path, start: bytes) -> str | None:
    """Return the encoding that a file's own bytes show, or None for some legacy code page."""
    if start.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    if start.count(0) > len(start) / 4:
        return "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    try:
        with path.open(encoding="utf-8") as file:
            while file.read(2**22):
                pass
    except UnicodeDecodeError:
        return None
    return "utf-8-sig"


def _split(lines: Iterable[str], separator: str, strict: bool = False) -> Any:
    """Return a CSV reader of these lines, for the separator with this name."""
    if separator == "space":
        lines = (line.replace("\t", " ").strip() + "\n" for line in lines)
    return csv.reader(lines, delimiter=SEPARATORS[separator], skipinitialspace=True, strict=strict)


def _has_row_names(
    header: list[str], header_line: str, rows: list[list[str]], spec: TrialSpec
) -> bool:
    """Return whether each row starts with a name for which the header has no field.

    R's write.table writes such files. If the rows leave it in doubt, the user is asked to set
    `scenario.row_names`.
    """
    rows = [row for row in rows if len(row) > 1]
    if spec.row_names is not None or {len(row) for row in rows} != {len(header) + 1}:
        return bool(spec.row_names)
    firsts, seconds = ([row[k] for row in rows] for k in range(2))
    if len(set(firsts)) < len(rows):
        return False
    is_quoted, are_whole = header_line.startswith('"'), all(map(str.isdecimal, firsts))
    count_up = are_whole and firsts == sorted(firsts, key=lambda first: first.zfill(20))
    if any(row[-1] for row in rows):
        # Unquoted decimal commas would also give each row a field too many.
        is_sure = is_quoted or (count_up and not ID_LIKE.search(normalised(header[0])))
    elif ID_LIKE.search(normalised(header[0])) and len(set(seconds)) < len(rows):
        return False  # an id, and a separator that ends each row
    elif not (count_up or is_quoted):
        return False
    else:
        is_sure = is_quoted and count_up and not ID_LIKE.search(normalised(header[0]))
    if not is_sure:
        raise InvalidInput(
            f"Each row of {spec.path} has one field more than its header. If the first is a row "
            "name, as R writes it, set scenario.row_names=true. Otherwise set it to false."
        )
    return True


def read_text(path: Path, start: bytes, spec: TrialSpec) -> RawTable:
    """Read the wanted columns of delimited text, finding its encoding, separator and header."""
    known = spec.encoding or _encoding(path, start)
    # Undefined bytes of the guessed code page can only be in text, which is checked before it is
    # used.
    with path.open(
        encoding=known or "cp1252", errors="strict" if known else "replace", newline=""
    ) as file:
        top = list(itertools.islice(file, HEADER_WITHIN))
        candidates: list[tuple[str, int, list[str]]] = [
            (separator, number, next(_split([line.lstrip("\ufeff")], separator), []))
            for separator in ([spec.separator] if spec.separator else SEPARATORS)
            for number, line in enumerate(top)
        ]
        if not candidates:
            raise InvalidInput(f"{spec.path} is empty.")
        # A title may well contain the columns' names, so among equals spaces rank last.
        separator, number, header = max(
            candidates,
            key=lambda c: (
                count_matches(c[2], spec),
                c[0] != "space" and len(c[2]) > 1,
                header_score(c[2], spec),
            ),
        )
        reader = _split(itertools.chain(top[number + 1 :], file), separator, strict=True)
        hint = (
            ""
            if known
            else " The file is not UTF-8: if those names look wrong, set scenario.encoding."
        )
        rows = ((reader.line_num + number + 1, row) for row in reader)
        try:
            first = list(itertools.islice(rows, _LOOKED_AT))
            is_named = _has_row_names(
                header, top[number].lstrip("\ufeff"), [row for _, row in first], spec
            )
            names = ["", *header] if is_named else header
            table = collect(itertools.chain(first, rows), names, spec, hint)
        except csv.Error as error:
            line = reader.line_num + number + 1
            raise InvalidInput(
                f"{spec.path} has a stray quote at or before line {line} ({error})."
            ) from None
    confirmed = not all(column.isascii() for column in spec.columns)
    remarks = ("The first field of each row has no header, and is taken for a row name.",)
    return table._replace(
        separator=separator,
        guessed_encoding=not known and not confirmed,
        remarks=remarks if is_named else (),
    )
