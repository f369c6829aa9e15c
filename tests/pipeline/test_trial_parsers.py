"""Seeded fuzzing: any bytes give a table or a clear error, and a written table reads back."""

import csv
import io
import re

import numpy as np
import polars as pl
import pytest

from fucbcore import InvalidInput
from pipeline.trial.formats.any_format import read_columns
from pipeline.trial.parsing.conditions import parse_conditions
from pipeline.trial.parsing.numerals import read_numbers
from pipeline.trial.spec import TrialSpec
from tests.pipeline.test_trial_files import CSV, FORMS, HEADER, read

ROUNDS = 300
PIECES = [
    *(bytes([byte]) for byte in b",;\t| \"'\r\n\0.-+e%$(0159\xff\xc3"),
    *(text.encode() for text in ("\ufeff", "NA", "1e999", "€", "\u2028", "٣", "2021-02-30", "Yes")),
]


def mutated(content, rng):
    content = bytearray(content)
    for _ in range(rng.integers(1, 6)):
        start = rng.integers(len(content) + 1)
        content[start : start + rng.choice([0, 1, 1, 9, 999])] = rng.choice(np.array(PIECES, "O"))
    return bytes(content)


def soup(rng):
    def cell():
        return b"".join(rng.choice(np.array(PIECES[8:], "O"), rng.integers(1, 4)))

    columns = [[cell() for _ in range(rng.integers(2, 14))] for _ in range(3)]
    rows = (
        b",".join([b"ab"[k % 2 :][:1], *(c[k % len(c)] for c in columns)]) for k in range(26)
    )  # fmt: skip
    return HEADER.encode() + b"\n".join(rows)


TEXTS = [FORMS[name] for name in ("german.csv", "r.txt", "dollars.csv", "title.csv")]
SOURCES = {
    "random bytes": lambda rng: rng.bytes(rng.integers(300)),
    "mutated text": lambda rng: mutated(rng.choice([CSV, *TEXTS]).encode(), rng),
    "mutated UTF-16": lambda rng: mutated(FORMS["utf16.txt"], rng),
    "odd cells": soup,
}


@pytest.mark.slow
@pytest.mark.parametrize("source", SOURCES)
def test_any_bytes_give_a_table_or_a_clear_error(tmp_path, source):
    for rng in np.random.default_rng(0).spawn(ROUNDS):
        try:
            data = read(tmp_path, SOURCES[source](rng))
        except InvalidInput as error:
            # That wording is kept for what a library raised, and would hide a fault of our own.
            assert "may be damaged" not in str(error)
            assert re.search(r"trial\.csv|scenario\.|The (column|arm|number) ", str(error))
        else:
            assert np.isfinite(data.outcome).all() and len(data.outcome) == len(data.x) >= 4


def test_a_written_table_reads_back_equal(tmp_path):
    signs, path = list("ab1,;\t| \"'\n.-é€"), tmp_path / "trial.csv"
    for rng in np.random.default_rng(1).spawn(ROUNDS):
        names = rng.permutation(["arm", "y", "x", "an; odd, name"]).tolist()
        rows = [
            [f"a{''.join(rng.choice(signs, rng.integers(6)))}b" for _ in names]
            for _ in range(rng.integers(1, 9))
        ]
        text = io.StringIO()
        csv.writer(
            text,
            delimiter=str(rng.choice(list(",;\t|"))),
            lineterminator=str(rng.choice(["\n", "\r\n"])),
            quoting=int(rng.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])),
        ).writerows([names, *rows])
        path.write_bytes(text.getvalue().encode(rng.choice(["utf-8", "utf-8-sig", "utf-16"])))
        cells = read_columns(TrialSpec(path=str(path), arm="arm", outcome="y", covariates=["x"]))[0]
        assert cells.equals(pl.DataFrame(rows, names, orient="row")["arm", "y", "x"])


@pytest.mark.parametrize("marks", [",.", ".,", " ,", "'.", "\u202f,"])
@pytest.mark.parametrize("form", ["{!r}", "{:,.4f}", "{:+.6E}", "{:,.0f}"])
def test_a_written_number_reads_back_equal(marks, form):
    rng = np.random.default_rng(2)
    written = list(
        map(form.format, (rng.normal(size=ROUNDS) * 10.0 ** rng.integers(-9, 15, ROUNDS)).tolist())
    )
    texts = pl.Series([text.translate(str.maketrans(",.", marks)) for text in written])
    assert read_numbers(texts, marks[1]).to_list() == [float(t.replace(",", "")) for t in written]


def test_text_is_a_number_only_if_python_agrees_and_its_groups_are_whole():
    rng, numbers = np.random.default_rng(3), 0
    texts = ["".join(rng.choice(list("0011223.,-+e"), rng.integers(9))) for _ in range(20_000)]
    for text, found in zip(texts, read_numbers(pl.Series(texts), "."), strict=True):
        try:
            plain = float(text.replace(",", ""))
        except ValueError:
            plain = None
        if found is not None:
            numbers += 1
            assert found == plain and not re.search(r",(?!\d{3}(\D|$))", text)
        else:
            assert plain is None or "," in text or np.isinf(plain)
    assert numbers > 2000


@pytest.mark.parametrize(
    ("written", "meant"),
    [("=", "in"), ("==", "in"), ("!=", "not in"), ("<>", "not in"), ("<=", "<="), (">", ">")],
)
def test_each_sign_of_a_filter_has_its_usual_meaning(written, meant):
    assert parse_conditions(f"age {written} 30") == (("age", meant, ("30",)),)
