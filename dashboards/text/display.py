"""Tables for people: their cells as text, and that text made safe for CSV."""

import csv
import io
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import polars as pl

from fucbcore.theory import verdicts
from pipeline.config.labels import GROUPS, shown_values
from pipeline.results.reading import swept_keys

EXPONENT_KEY = (
    "slope: regret's exponent at these horizons. limit: its exponent as n grows. It agrees with a "
    f"rate if it is within {verdicts.TOLERANCE}.\n"
    "upper rate: the exponent that the paper guarantees. lower rate: the one that no policy beats "
    "in the worst case.\n"
    "sim / pred: simulated over predicted regret. of uniform: regret as a share of that of "
    "assigning at random."
)
NO_LIMIT_KEY = (
    "These cells have no limit. A slope, with its 95% interval, holds for these horizons only:"
)
REGRET_KEY = (
    "Regret is the mean over replications, and is summed over the n subjects. Of uniform: regret "
    "as a share of that of assigning at random. One horizon shows no exponent."
)
SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_SYMBOLS = {"gamma": "\N{GREEK SMALL LETTER GAMMA}", "alpha": "\N{GREEK SMALL LETTER ALPHA}"}
_CSV_COLUMNS = (
    "cell", "label", "exponent", "exponent_low", "exponent_high", "exponent_adjusted", "upper_rate",
    "lower_rate", "suboptimal_exponent", "suboptimal_exponent_adjusted", "suboptimal_upper_rate",
    "top_horizon", "share_of_uniform", "verdict", "notes", "exponent_limit", "exponent_limit_low",
    "exponent_limit_high", "limit_log_power", "prediction_ratio", "rate_is_fallback", "tolerance",
)  # fmt: skip


class TextTable(NamedTuple):
    """A table whose entries are already formatted as text."""

    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    numeric: Sequence[int] = ()  # positions of the columns to align right


def fixed(value: float | None, digits: int = 3) -> str:
    """Format a number with a fixed count of decimals, or None as a dash."""
    return "-" if value is None else f"{value:.{digits}f}"


def significant(value: float | None) -> str:
    """Format a number to three significant digits, or None as a dash.

    Numbers from a thousand up to a billion are written out as whole numbers.
    """
    if value is None:
        return "-"
    return f"{value:,.0f}" if 1000 <= abs(value) < 1e9 else f"{value:.3g}"


def percent(share: float) -> str:
    return f"{100 * share:.0f}%" if share >= 0.0995 else f"{100 * share:.2g}%"


def power_of_ten(value: float) -> str:
    """Format a number in scientific notation, with a superscript for the power."""
    leading, power = f"{value:.2e}".split("e")
    raised = "10" + str(int(power)).translate(SUPERSCRIPTS)
    return raised if float(leading) == 1 else f"{float(leading):g}\N{MULTIPLICATION SIGN}{raised}"


def symbol_of(key: str) -> str:
    """Return the Greek letter for `gamma` or `alpha`, and any other key as it is."""
    return _SYMBOLS.get(key, key)


def short_label(
    parameters: Mapping[str, Any], keys: Sequence[str], swept: Sequence[str] = ()
) -> str:
    """Return the keys' values for a figure, where a choice's name speaks for its group.

    A key keeps its group if another of the `swept` ones ends alike, as `partition.gamma` and
    `gamma` do.
    """
    endings = [key.rpartition(".")[2] for key in swept]

    def short(key: str, text: str) -> str:
        if key.startswith("target") or ("." in key and endings.count(key.rpartition(".")[2]) > 1):
            return f"{key} = {text}"
        return text if key in GROUPS else f"{symbol_of(key.rpartition('.')[2])} = {text}"

    return ", ".join(short(*item) for item in shown_values(parameters, keys).items())


def by_axes(table: TextTable, cells: Sequence[Mapping[str, Any]], keys: Sequence[str]) -> TextTable:
    """Return the table with its first column replaced by one column for each key.

    `cells` has the parameters of each row. Columns that hold only dashes are dropped.
    """
    kept = [k for k in range(1, len(table.header)) if any(row[k] != "-" for row in table.rows)]
    rows = [
        [*(shown_values(cell, keys).get(key, "-") for key in keys), *(row[k] for k in kept)]
        for cell, row in zip(cells, table.rows, strict=True)
    ]
    numeric = [len(keys) + place for place, k in enumerate(kept) if k in table.numeric]
    return TextTable([*keys, *(table.header[k] for k in kept)], rows, numeric)


def _with_interval(row: Mapping[str, Any], column: str) -> str:
    """Format one of a cell's exponents, with its interval if it has one."""
    value, low, high = (row[f"{column}{end}"] for end in ("", "_low", "_high"))
    return fixed(value) if low is None else f"{value:.3f} [{low:.3f}, {high:.3f}]"


def _rates(row: Mapping[str, Any]) -> list[str]:
    """Format a cell's upper and lower rates."""
    upper, lower = row["upper_rate"], row["lower_rate"]
    if row["rate_is_fallback"]:
        return ["-" if upper is None else f"at most {upper:.3f}", "-"]
    return [fixed(upper), fixed(lower)]


def has_loose_verdict() -> pl.Expr:
    """Return an expression for the stored verdicts that used a wider tolerance than today's.

    Such a verdict compared a slope with the rate.
    """
    compares = pl.col("verdict").is_in([verdicts.AGREES, verdicts.BELOW, verdicts.ABOVE])
    return compares & (pl.col("tolerance") > verdicts.TOLERANCE)


def exponent_table(exponents: pl.DataFrame) -> TextTable:
    """Return the table of each cell's slope, limit, rates and verdict."""
    header = (
        "cell",
        "slope",
        "limit [95% interval]",
        "upper rate",
        "lower rate",
        "sim / pred",
        "of uniform",
        "verdict",
    )
    rows = [
        [
            row["label"],
            _with_interval(row, "exponent")
            if row["exponent_limit"] is None
            else fixed(row["exponent"]),
            _with_interval(row, "exponent_limit"),
            *_rates(row),
            fixed(row["prediction_ratio"]),
            percent(row["share_of_uniform"]),
            f"{row['verdict']} (loose rule: run again)" if row["is_loose"] else row["verdict"],
        ]
        for row in exponents.with_columns(is_loose=has_loose_verdict()).iter_rows(named=True)
    ]
    return TextTable(header, rows, range(1, 7))


def regret_table(curves: pl.DataFrame) -> TextTable:
    """Return the table of mean regret beside its prediction and its bound."""
    header = ("cell", "n", "regret", "standard error", "predicted", "upper bound", "of uniform")
    columns = ("regret_mean", "regret_se", "predicted_regret", "upper_bound")
    rows = [
        [
            row["label"],
            f"{row['n']:,}",
            *(significant(row[column]) for column in columns),
            percent(row["regret_mean"] / row["uniform_regret"]) if row["uniform_regret"] else "-",
        ]
        for row in curves.iter_rows(named=True)
    ]
    return TextTable(header, rows, range(1, 7))


def as_text(table: TextTable) -> str:
    """Return the table as lines of aligned columns."""
    lines = [table.header, *table.rows]
    widths = [max(len(line[column]) for line in lines) for column in range(len(table.header))]
    return "\n".join(
        "  ".join(
            cell.rjust(width) if column in table.numeric else cell.ljust(width)
            for column, (cell, width) in enumerate(zip(line, widths, strict=True))
        ).rstrip()
        for line in lines
    )


def as_csv(table: pl.DataFrame) -> str:
    """Return the table as CSV in which no text can run as a spreadsheet's formula."""

    def inert(value: Any) -> Any:
        # A spreadsheet would run such text as a formula.
        risky = isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@"))
        return f"'{value}" if risky else value

    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(
        [table.columns, *(map(inert, row) for row in table.rows())]
    )
    return text.getvalue()


def exponents_csv(exponents: pl.DataFrame) -> str:
    return as_csv(exponents.select(*_CSV_COLUMNS, *swept_keys(exponents)))
