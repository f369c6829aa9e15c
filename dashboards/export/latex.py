"""Tables as LaTeX, with booktabs."""

import re
import unicodedata
from collections.abc import Iterator, Sequence

from dashboards.text.display import SUPERSCRIPTS, TextTable, symbol_of

_ROWS_TO_A_PAGE = 36
_LONGEST_HEADING = 7  # letters. A longer heading of several words is set on two lines
_LAST_LATIN = "\u017f"
_RAISED = {sign: chr(plain) for plain, code in SUPERSCRIPTS.items() for sign in chr(code)}
_ESCAPES = {character: "\\" + character for character in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
    '"': r'\texttt{"}',
    "≤": r"$\le$",
    "≥": r"$\ge$",
    "\N{MULTIPLICATION SIGN}": r"$\times$",
    "\N{EN DASH}": "--",
    "\N{RIGHT SINGLE QUOTATION MARK}": "'",
    "“": "``",
    "”": "''",
}


def _escaped(character: str) -> str:
    """Return the LaTeX for one character."""
    name = unicodedata.name(character, "")
    if greek := re.fullmatch(r"GREEK SMALL LETTER (?!OMICRON)(\w+)", name):
        return f"$\\{greek[1].lower().replace('lamda', 'lambda')}$"
    return _ESCAPES.get(character, character if character.isprintable() else " ")


def escape(text: str) -> str:
    """Return the text as LaTeX, with special characters, Greek and superscripts translated."""
    parts = re.split(f"([{''.join(_RAISED)}]+)", text)
    parts[::2] = ["".join(map(_escaped, part)) for part in parts[::2]]
    parts[1::2] = [f"$^{{{''.join(map(_RAISED.__getitem__, part))}}}$" for part in parts[1::2]]
    return "".join(parts)


def _heading(text: str, is_numeric: bool) -> str:
    """Return a column's heading as LaTeX, on two lines if it is long."""
    if text in ("d", "n"):
        return f"${text}$"
    breaks = [found.start() for found in re.finditer(r" (?![^\[]*\])|(?<=\.)(?=\w)", text)]
    if len(text) <= _LONGEST_HEADING or not breaks:
        return escape(symbol_of(text))
    middle = min(breaks, key=lambda place: abs(2 * place - len(text)))
    lines = (escape(part.strip()) for part in (text[:middle], text[middle:]))
    stacked, side = r"\\".join(lines), "r" if is_numeric else "l"
    return rf"\begin{{tabular}}[b]{{@{{}}{side}@{{}}}}{stacked}\end{{tabular}}"


def _cell(text: str, is_numeric: bool) -> str:
    """Return a table's entry as LaTeX, with proper dashes and minus signs."""
    if text == "-":
        return "--"
    return re.sub(r"-(?=\d)", "$-$", escape(text)) if is_numeric else escape(text)


def tabular(table: TextTable) -> str:
    """Return the table as a LaTeX `tabular` environment."""
    numeric = [column in table.numeric for column in range(len(table.header))]

    def line(cells: Iterator[str]) -> str:
        return " & ".join(cells) + r" \\"

    sides = "".join("r" if is_numeric else "l" for is_numeric in numeric)
    head = [r"\toprule", line(map(_heading, table.header, numeric)), r"\midrule"]
    body = [line(map(_cell, row, numeric)) for row in table.rows]
    return "\n".join(
        [rf"\begin{{tabular}}{{{sides}}}", *head, *body, r"\bottomrule", "\\end{tabular}\n"]
    )


def _float(table: TextTable, caption: str, label: str) -> str:
    """Return the table and its caption as one LaTeX `table` environment."""
    return (
        f"\\begin{{table}}[htbp]\n\\caption{{\\footnotesize {escape(caption)}}}{label}\n"
        "\\smallskip\\footnotesize\\setlength{\\tabcolsep}{4pt}\n"
        # The box centres a table that is a little wider than the text.
        f"\\noindent\\makebox[\\linewidth]{{%\n{tabular(table)}}}\n\\end{{table}}\n"
    )


def captioned(name: str, caption: str, table: TextTable, continued: str) -> str:
    """Return a table with its caption as LaTeX, in one float for each page that it needs.

    `continued` is the caption of every float after the first.
    """
    pages: Sequence[Sequence[Sequence[str]]] = [
        table.rows[start : start + _ROWS_TO_A_PAGE]
        for start in range(0, len(table.rows), _ROWS_TO_A_PAGE)
    ]
    first, *others = (table._replace(rows=rows) for rows in pages)
    text = "\\clearpage\n".join(
        [
            _float(first, caption, f"\\label{{tab:{name}}}"),
            *(_float(t, continued, "") for t in others),
        ]
    )
    engine = ", and XeLaTeX or LuaLaTeX for some letters" if max(text) > _LAST_LATIN else ""
    return f"% Needs \\usepackage{{booktabs}}{engine}.\n{text}"
