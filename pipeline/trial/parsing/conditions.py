"""The conditions of `scenario.where`. They are compared with cells, and never run as code."""

import re
from collections.abc import Mapping
from typing import Any, NamedTuple

from fucbcore.base.errors import InvalidValue

_QUOTED = r"""'[^']*'|"[^"]*"|`[^`]*`"""
_TOKEN = re.compile(rf"""\s*({_QUOTED}|[<>=!]=|<>|[<>=&|()\[\],]|[^\s<>=!&|()\[\],'"`]+)""")
_SIGNS = {"=": "in", "==": "in", "in": "in", "!=": "not in", "<>": "not in"} | {
    sign: sign for sign in ("<", "<=", ">", ">=")
}
_ALLOWED = (
    "conditions such as \"visit == 'month 6' and age >= 18\", joined by `and`, each with one of "
    "==, !=, <, <=, >, >=, in (a, b) or not in (a, b)"
)


class Condition(NamedTuple):
    """One comparison of a column with a value, or with a list of values."""

    column: str
    sign: str
    values: tuple[str, ...]


def _words(tokens: list[str]) -> str:
    """Return the name or value that one quoted token or several bare words spell."""
    if len(tokens) == 1 and re.fullmatch(_QUOTED, tokens[0]):
        return tokens[0][1:-1]
    if not tokens or any(re.search(r"""[<>=|()\[\],'"`]|^or$""", t.lower()) for t in tokens):
        raise ValueError
    return " ".join(tokens)


def _pieces(tokens: list[str], *separators: str) -> list[list[str]]:
    """Split a list of tokens at the separators."""
    pieces: list[list[str]] = [[]]
    for token in tokens:
        if token.lower() in separators:
            pieces.append([])
        else:
            pieces[-1].append(token)
    return pieces


def _condition(tokens: list[str]) -> Condition:
    """Parse the tokens of one comparison, or raise `ValueError`."""
    lowered = [token.lower() for token in tokens]
    place = min(k for k, token in enumerate(lowered) if token in _SIGNS)
    name, sign, rest = tokens[:place], _SIGNS[lowered[place]], tokens[place + 1 :]
    if lowered[place] != "in":
        return Condition(_words(name), sign, (_words(rest),))
    if lowered[place - 1 : place] == ["not"]:
        name, sign = name[:-1], "not in"
    if "".join(rest[:1] + rest[-1:]) not in ("()", "[]"):
        raise ValueError
    return Condition(_words(name), sign, tuple(map(_words, _pieces(rest[1:-1], ","))))


def parse_conditions(where: Any) -> tuple[Condition, ...]:
    """Parse `scenario.where` into conditions that must all hold.

    It may be a text, a list of texts, or a mapping from columns to the values that they may have.
    """
    if isinstance(where, Mapping):
        listed = {name: v if isinstance(v, list) else [v] for name, v in where.items()}
        return tuple(Condition(str(name), "in", tuple(map(str, v))) for name, v in listed.items())
    if isinstance(where, list | tuple):
        return tuple(condition for part in where for condition in parse_conditions(part))
    try:
        if not isinstance(where, str) or _TOKEN.sub("", where).strip():
            raise ValueError
        return tuple(map(_condition, _pieces(_TOKEN.findall(where), "and", "&")))
    except ValueError:
        raise InvalidValue("where", where, _ALLOWED) from None
