"""Tables for people: their cells as text, and that text made safe for CSV and LaTeX."""

import csv
import io
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import polars as pl

from fucbcore.theory import verdicts

EXPONENT_KEY = (
    "slope: the exponent so far; limit: where it ends as n grows, judged against the rate to "
    f"{verdicts.TOLERANCE}; sim / pred, of uniform: regret over the predicted, and a coin flip's."
)
_LATEX = {character: "\\" + character for character in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
    "\n": " ",
}
_CSV_COLUMNS = (
    "cell", "label", "exponent", "exponent_low", "exponent_high", "exponent_adjusted", "upper_rate",
    "lower_rate", "suboptimal_exponent", "suboptimal_exponent_adjusted", "suboptimal_upper_rate",
    "top_horizon", "share_of_uniform", "verdict", "notes", "exponent_limit", "exponent_limit_low",
    "exponent_limit_high", "limit_log_power", "prediction_ratio", "rate_is_fallback", "tolerance",
)  # fmt: skip


class TextTable(NamedTuple):
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    numeric: Sequence[int] = ()  # positions of the columns to align right


def fixed(value: float | None, digits: int = 3) -> str:
    return "-" if value is None else f"{value:.{digits}f}"


def significant(value: float | None) -> str:
    if value is None:
        return "-"
    return f"{value:,.0f}" if 1000 <= abs(value) < 1e9 else f"{value:.3g}"


def percent(share: float) -> str:
    return f"{100 * share:.0f}%" if share >= 0.0995 else f"{100 * share:.2g}%"


def _limit(row: Mapping[str, Any]) -> str:
    value, low, high = (row[f"exponent_limit{end}"] for end in ("", "_low", "_high"))
    return fixed(value) if low is None else f"{value:.3f} [{low:.3f}, {high:.3f}]"


def _rates(row: Mapping[str, Any]) -> list[str]:
    upper, lower = row["upper_rate"], row["lower_rate"]
    if row["rate_is_fallback"]:
        return ["-" if upper is None else f"at most {upper:.3f}", "-"]
    return [fixed(upper), fixed(lower)]


def has_loose_verdict() -> pl.Expr:
    """A stored verdict that compared a slope with the rate at a wider tolerance than today's."""
    compares = pl.col("verdict").is_in([verdicts.AGREES, verdicts.BELOW, verdicts.ABOVE])
    return compares & (pl.col("tolerance") > verdicts.TOLERANCE)


def exponent_table(exponents: pl.DataFrame) -> TextTable:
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
            fixed(row["exponent"]),
            _limit(row),
            *_rates(row),
            fixed(row["prediction_ratio"]),
            percent(row["share_of_uniform"]),
            f"{row['verdict']} (loose rule: run again)" if row["is_loose"] else row["verdict"],
        ]
        for row in exponents.with_columns(is_loose=has_loose_verdict()).iter_rows(named=True)
    ]
    return TextTable(header, rows, range(1, 7))


def as_text(table: TextTable) -> str:
    lines = [table.header, *table.rows]
    widths = [max(len(line[column]) for line in lines) for column in range(len(table.header))]
    return "\n".join(
        "  ".join(
            cell.rjust(width) if column in table.numeric else cell.ljust(width)
            for column, (cell, width) in enumerate(zip(line, widths, strict=True))
        ).rstrip()
        for line in lines
    )


def as_latex(table: TextTable) -> str:
    def line(cells: Sequence[str]) -> str:
        return " & ".join(cell.translate(str.maketrans(_LATEX)) for cell in cells) + r" \\"

    columns = "".join(
        "r" if column in table.numeric else "l" for column in range(len(table.header))
    )
    body = [line(table.header), r"\hline", *map(line, table.rows)]
    return "\n".join(
        [rf"\begin{{tabular}}{{{columns}}}", r"\hline", *body, r"\hline", r"\end{tabular}", ""]
    )


def as_csv(table: pl.DataFrame) -> str:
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
    return as_csv(exponents.select(_CSV_COLUMNS))
