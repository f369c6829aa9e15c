"""A trial's file, saved in the many ways that people save one."""

import bz2
import gzip
import lzma
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest
import rdata

from fucbcore import InvalidInput
from pipeline.trial.cleaning import clean
from pipeline.trial.formats import any_format
from pipeline.trial.spec import TrialSpec

RNG = np.random.default_rng(0)
FRAME = pd.DataFrame(
    {
        "group": RNG.choice(["None", "job training"], 60),
        "earnings": RNG.uniform(-50, 30_000, 60).round(2),
        "age": RNG.integers(18, 70, 60),
        "site": RNG.choice(["north", "Zürich"], 60),
    }
)
CSV = FRAME.to_csv(index=False)
HEADER, *ROWS = CSV.splitlines(keepends=True)


def read(folder, content, name="trial.csv", **keys):
    path = folder / name
    if callable(content):
        content(path)
    else:
        path.write_bytes(content.encode() if isinstance(content, str) else content)
    keys = {"arm": "group", "outcome": "earnings", "covariates": ["age", "site"]} | keys
    spec = TrialSpec(path=str(path), **keys)
    return clean(any_format.read_columns(spec), spec)


def with_title(path):
    with pd.ExcelWriter(path) as book:
        pd.DataFrame({"about": ["a cover sheet"]}).to_excel(book, sheet_name="cover")
        FRAME.to_excel(book, sheet_name="data", startrow=3, startcol=2, index=False)


def with_stray_cell(path):
    FRAME.to_excel(path, index=False)
    book = openpyxl.load_workbook(path)
    book.active["XFD5000"] = "x"
    book.save(path)


def zipped(**files):
    def write(path):
        with zipfile.ZipFile(path, "w") as archive:
            for name, content in files.items():
                archive.writestr(name, content)

    return write


R_TABLE = FRAME.assign(note="").rename(index=lambda k: str(k + 1))
FORMS = {
    "bom.csv": CSV.encode("utf-8-sig"),
    "utf16.txt": FRAME.to_csv(index=False, sep="\t").encode("utf-16"),
    "utf16be.csv": CSV.encode("utf-16-be"),
    "cp1252.csv": CSV.encode("cp1252"),
    "german.csv": FRAME.to_csv(index=False, sep=";", decimal=","),
    "thousands.csv": FRAME.to_csv(index=False, float_format="{:,.2f}".format),
    "crlf.csv": CSV.replace("\n", "\r\n"),
    "mac.csv": CSV.replace("\n", "\r"),
    "spaces.dat": FRAME.to_csv(index=False, sep=" ")
    .replace(" earnings", "   earnings")
    .replace("\n", " \n"),
    "title.csv": f"Trial of group earnings age site\n\n{CSV}\nSource: the registry\n",
    "blanks.csv": HEADER + "\n,,,\n".join(ROWS),
    "names.csv": " Group ,EARNINGS, age,Site \n" + "".join(ROWS),
    "sorted.csv": HEADER + "".join(sorted(ROWS)),
    "missing.csv": CSV + "None,NA,30,north\n.,5,30,north\nNone,5,,north\n",
    "sheet.xlsx": with_title,
    "stata.dta": lambda path: FRAME.astype({"group": "category"}).to_stata(path, version=118),
    "old.dta": lambda path: FRAME.to_stata(path, version=114),
    "[odd].parquet": lambda path: FRAME.astype({"age": float}).to_parquet(path),
    "stray.xlsx": with_stray_cell,
    "r.txt": R_TABLE.drop(columns="note").to_csv(sep=" ", index_label=False, quoting=2),
    "r_blank_last.txt": R_TABLE.to_csv(sep="\t", index_label=False, quoting=2).replace('""', ""),
    "qualtrics.csv": HEADER + 'Condition,Pay?,Age?,Where?\n"{a}","{b}",{c},{d}\n' + "".join(ROWS),
    "dollars.csv": FRAME.to_csv(index=False, float_format="${:,.2f}".format),
    "spss.sav": lambda path: pyreadstat.write_sav(FRAME, path),
    "spss.zsav": lambda path: pyreadstat.write_sav(FRAME, path, compress=True),
    "sas.xpt": lambda path: pyreadstat.write_xport(FRAME, path),
    "r.rds": lambda path: rdata.write_rds(path, FRAME.astype({"group": object, "site": object})),
    "r.RData": lambda path: rdata.write_rda(
        path, {"trial": FRAME.astype({"group": "category", "site": object}), "k": 3}
    ),
    "csv.gz": gzip.compress(CSV.encode()),
    "csv.bz2": bz2.compress(CSV.encode()),
    "misnamed.csv": lzma.compress(CSV.encode()),
    "with_readme.zip": zipped(README="About the trial", data=CSV),
}


@pytest.mark.parametrize("name", FORMS)
def test_every_form_gives_the_same_trial(tmp_path, name):
    data = read(tmp_path, FORMS[name], name)
    assert data.digest() == read(tmp_path, CSV).digest()
    assert data.labels == ["None", "job training"]
    assert np.bincount(data.arm, data.outcome) == pytest.approx(
        FRAME.groupby("group").earnings.sum().to_numpy()
    )


def test_dropped_rows_are_counted_with_their_reasons(tmp_path):
    account = " ".join(
        read(tmp_path, FORMS["missing.csv"] + "None,-99.0,30,north\n", missing=[-99]).account
    )
    assert "60 of 64 rows used" in account
    assert "1 with no group, 2 with no earnings, 1 with no age" in account


THOUSANDS = "group;earnings;age;site\n" + "a;1.234;30;x\na;2.500;40;x\nb;987;50;x\nb;3.100;60;x\n"


@pytest.mark.parametrize(
    ("content", "keys", "said"),
    [
        (CSV, {"outcome": "earnigs"}, "scenario.outcome='earnigs' .* Did you mean earnings"),
        (CSV, {"arm": "earnings", "outcome": "age", "covariates": []}, "60 different values"),
        (CSV, {"covariates": ["group"]}, "differ from each other"),
        (THOUSANDS, {}, "'1.234' is ambiguous.*scenario.decimal"),
        (THOUSANDS.replace(";", "\t"), {}, "ambiguous"),
        (THOUSANDS.replace(".", ","), {}, "ambiguous"),
        (CSV.replace("None", "témoin").encode("cp1252"), {}, "scenario.encoding=cp1252"),
        (CSV + "None,about 5,30,north\n", {}, "'about 5' in line 62"),
        (CSV + "None,5,thirty,north\n", {}, "'thirty' in line 62.*scenario.categorical"),
        (CSV + "None,inf,30,north\n", {}, "'inf' in line 62"),
        (CSV + "None,5,50,30,north\n", {}, "Line 62 .* 5 fields"),
        (CSV + "None,5\n", {}, "Line 62 .* 2 fields"),
        (HEADER + 'None,"5,30,north\n' + "".join(ROWS), {}, "stray quote"),
        (CSV + "none,5,30,north\n", {}, "both 'None' and 'none'"),
        (CSV + "Total,5,30,north\n", {}, "'Total' has a single row"),
        ("group,earnings,age,site,age\na,1,2,x,3\n", {}, "2 columns named 'age'"),
        (HEADER, {}, "0 of 0 rows"),
        ("", {}, "is empty"),
        (b"PK\x03\x04 cut short", {}, "cannot be read"),
        (b"PAR1 cut short", {}, "cannot be read"),
        (b"$FL2 cut short", {}, "cannot be read as SPSS"),
        (gzip.compress(CSV.encode())[:99], {}, "cannot be read as a compressed file"),
        (b"%PDF-1.7", {}, "is a PDF"),
        (zipped(first=CSV, second=CSV), {}, "scenario.sheet=null .* first, second"),
        (CSV, {"date_format": "%d/%m/%Y"}, "that of some covariate"),
    ],
    ids=lambda value: value[-25:] if isinstance(value, str) else "",
)
def test_a_file_that_cannot_be_trusted_is_refused_with_the_cause(tmp_path, content, keys, said):
    with pytest.raises(InvalidInput, match=said):
        read(tmp_path, content, **keys)


def test_the_named_option_settles_an_ambiguity(tmp_path):
    assert read(tmp_path, THOUSANDS, decimal="comma").outcome.tolist() == [1234, 2500, 987, 3100]
    assert read(tmp_path, THOUSANDS, decimal="point").outcome.tolist() == [1.234, 2.5, 987, 3.1]
    russian = CSV.replace("None", "ноль").replace("ü", "u").encode("cp1251")
    assert "ноль" in read(tmp_path, russian, encoding="cp1251").labels


@pytest.mark.parametrize("name", ["stata.dta", "sas.xpt", "spss.sav", "r.rds", "sheet.xlsx"])
def test_a_file_that_was_cut_short_is_refused(tmp_path, name):
    FORMS[name](tmp_path / name)
    with pytest.raises(InvalidInput, match=r"cut short|may be damaged"):
        read(tmp_path, (tmp_path / name).read_bytes()[:-130])


def test_a_key_that_the_format_has_no_use_for_is_named(tmp_path):
    assert "scenario.sheet has no effect on text files" in read(tmp_path, CSV, sheet="a").account[1]
    account = read(tmp_path, FORMS["stata.dta"], separator="tab", encoding="utf-8").account
    assert [line for line in account if "no effect" in line] == [
        "Warning: scenario.separator has no effect on Stata files."
    ]


def test_a_huge_file_is_refused_unread(tmp_path):
    def huge(path):
        with path.open("wb") as file:
            file.truncate(any_format.MOST_BYTES + 1)

    with pytest.raises(InvalidInput, match="the limit is 1,000 MB"):
        read(tmp_path, huge)
