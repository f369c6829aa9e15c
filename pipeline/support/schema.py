"""A sweep's tables: their columns and meanings, their format version, and its migrations.

The writer refuses a column that is not declared here. A test checks docs/reference/tables.md
against this file.

A change to a table's columns raises `FORMAT_VERSION`, and a new column gets that number as `since`.
A new table that a sweep may lack needs no new version.
"""

import io
import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import polars as pl

from fucbcore.base.notes import NoteKind

FORMAT_KEY, FORMAT_VERSION = "fucb_format_version", 5
REQUIRED = ("replications", "curves", "exponents")
_WHOLE, _TEXT, _FLAG, _LIST = pl.Int64, pl.String, pl.Boolean, pl.List(pl.Float64)


class Column(NamedTuple):
    """A column's meaning and type, and the format version `since` which it exists.

    A table of an older version opens with the value `before` in this column.
    """

    meaning: str
    kind: Any = pl.Float64
    since: int = 1
    before: Any = None


def _with_interval(
    name: str, meaning: str, since: int = 1, kind: Any = pl.Float64
) -> dict[str, Column]:
    """Declare a column, and the two columns for the ends of its 95% interval."""
    ends = {"low": "lower", "high": "upper"}
    return {name: Column(meaning, kind, since)} | {
        f"{name}_{end}": Column(f"The {word} end of its 95% interval", kind, since)
        for end, word in ends.items()
    }


def _gain(rival: str, words: str) -> dict[str, Column]:
    """Declare the columns of the gain over one rival, whose interval came with format 3."""
    name, meaning = f"gain_over_{rival}", f"The policy's gain per subject over {words}"
    return _with_interval(name, meaning, since=3) | {name: Column(meaning)}


def _growth(prefix: str, loss: str) -> dict[str, Column]:
    """Declare the columns on how one loss grows with n: its slopes, limits and rates."""
    columns = {
        **_with_interval("exponent", f"The slope of log {loss} on log n at the fitted horizons"),
        "exponent_adjusted": Column("That slope after dividing by the upper bound's logarithm"),
        **_with_interval("exponent_limit", f"The exponent of {loss} as n grows", since=2),
        "predicted_exponent": Column("The prediction's own part of that limit", since=2),
        "limit_log_power": Column("The power of ln n beside that limit", since=2),
        "upper_rate": Column(f"The exponent of {loss} that the paper guarantees"),
        "lower_rate": Column("The exponent that no policy beats in the worst case"),
    }
    return {prefix + name: column for name, column in columns.items()}


_ANALYSED = {
    "coverage": "With `explore`: the share of the arms' 95% intervals that hold the true value",
    "unweighted_coverage": "The same, for the intervals of an ordinary trial",
    "interval_width": "The mean width of the arms' intervals",
    "power": "The share of runs in which the arms are shown to differ",
    "rule_regret": "Regret per subject of the rule that is recommended at the end",
    "true_difference": "The best arm's true value over all subjects, less the worst arm's",
}


def _analysed(*, is_mean: bool) -> dict[str, Column]:
    """Declare the columns on an analysis' quality, for one run or as means with their errors."""
    columns = {}
    for name, meaning in _ANALYSED.items():
        columns[name] = Column(meaning, since=4)
        if is_mean and name == "power":
            columns |= _with_interval(name, meaning, 4)
        elif is_mean and name in ("coverage", "interval_width", "rule_regret"):
            columns[f"{name}_se"] = Column("Its standard error", since=4)
    return columns


_N = {"n": Column("The horizon", _WHOLE)}
_BEST_ARM = {"best_arm": Column("The arm with the best true value there", _WHOLE)}
_WAS_FALLBACK = pl.col("notes").str.contains("Assumption 3.6 is not", literal=True)
_WAS_CLOSED_FORM = pl.when(pl.col("prediction_ratio").is_not_null()).then(pl.lit("closed form"))

TABLES: dict[str, dict[str, Column]] = {
    "replications": _N | {
        "replication": Column("Its number, from 0", _WHOLE),
        "regret": Column("Regret, summed over the subjects"),
        "suboptimal": Column("Wrong assignments"),
        "bins": Column("The partition's bins, summed over epochs", _WHOLE),
        "bins_simulated": Column("The bins that were really run", _WHOLE),
        "steps": Column("The subjects that were really simulated", _WHOLE),
        "seconds": Column("CPU time, without compiling"),
        **_analysed(is_mean=False),
    },
    "curves": _N | {
        "replications": Column("How many were run", _WHOLE),
        "bins": Column("The mean number of bins"),
        "regret_mean": Column("Mean regret"),
        "regret_se": Column("Its standard error"),
        "regret_q90": Column("The 90% quantile of regret, in a sequential run"),
        "regret_max": Column("The largest regret, in a sequential run"),
        "suboptimal_mean": Column("Mean wrong assignments"),
        "suboptimal_se": Column("Its standard error"),
        "predicted_regret": Column("Regret, predicted from the model, bins and policy", since=2),
        "predicted_regret_se": Column("Its standard error, if it comes from leaps", since=5),
        "starved_regret": Column("The part of it in which a bin starves its best arm", since=5),
        "predicted_suboptimal": Column("Predicted wrong assignments", since=2),
        "uniform_regret": Column("The expected regret of assigning at random"),
        "uniform_suboptimal": Column("Its wrong assignments"),
        "upper_bound": Column("Theorem 3.1's bound on regret"),
        "lower_bound": Column("Theorem 3.9's bound on regret in the worst case"),
        "regret_floor": Column("A far higher proved bound on that same worst case", since=5),
        "suboptimal_lower_bound": Column("Theorem 3.9's bound on wrong assignments"),
        "implied_regret": Column("Lemma C.1's least regret for these wrong assignments"),
        **_analysed(is_mean=True),
        "worst_cell": Column("With `worst_case_over`: the cell that was worst at this n", _TEXT),
    },
    "exponents": {
        **_growth("", "regret"),
        **_growth("suboptimal_", "wrong assignments"),
        **_with_interval("prediction_ratio", "Simulated over predicted regret at the top n", 2),
        "prediction_method": Column(
            "Where the prediction comes from: `closed form` or `leaps`", _TEXT,
            since=5, before=_WAS_CLOSED_FORM,
        ),
        "rate_log_power": Column("The power of ln n in the rate's theorem", since=2, before=1),
        "rate_is_fallback": Column(
            "Whether alpha is not established, so that the rates are only bounds", _FLAG,
            since=2, before=_WAS_FALLBACK,
        ),
        "fitted_horizons": Column("The horizons of the slopes", pl.List(_WHOLE)),
        "top_horizon": Column("The last horizon", _WHOLE),
        "share_of_uniform": Column("Regret there over that of assigning at random"),
        "verdict": Column("What the curve shows about the rate", _TEXT),
        "tolerance": Column("How far from the rate the verdict still agrees", since=2, before=0.08),
        "notes": Column("Unmet assumptions, how far the limit was followed, and warnings", _TEXT),
        "lipschitz": Column("C of Assumption 2.2, for the policy's target"),
        "holder": Column("L of Assumption 2.6"),
        "margin": Column("C0 of Assumption 3.6"),
        "code": Column("A hash of the code that simulated it", _TEXT),
    },
    "notes": {
        "kind": Column(
            "`unmet assumption`, `examined`, `withheld`, `skewed`, `precision missed` or "
            "`data warning`",
            _TEXT,
        ),
        "text": Column("One of the cell's `notes`, or a warning in its trial's `account`", _TEXT),
    },
    "comparisons": _N | {
        "contender": Column("What sets this cell apart from its rivals", _TEXT),
        "baseline": Column(
            "The same for the rival nearest the paper's policy. Of several that are as near, it "
            "is the first in the sweep",
            _TEXT,
        ),
        "baseline_cell": Column("That rival's id", _TEXT),
        "regret_mean": Column("Mean regret, as in `curves`"),
        "baseline_regret": Column("The baseline's"),
        **_with_interval("difference", "The first less the second"),
        **_with_interval("limit_difference", "Its `exponent_limit` less the baseline's", 5),
    },
    "maps": _N | _BEST_ARM | {
        "learned_arm": Column("The arm with the best estimate there", _WHOLE),
        "regret": Column("Regret per subject who fell there"),
        "x1_low": Column("The pixel's lower edge on covariate 1, 2 and so on"),
        "x1_high": Column("Its upper edge"),
        "dimensions": Column("The number of covariates", _WHOLE),
    },
    "decisions": _N | _BEST_ARM | {
        "subject": Column("Its place in the order of arrival, from 0", pl.UInt32),
        "x1": Column("Covariate 1, 2 and so on"),
        "arm": Column("The arm that was assigned", _WHOLE),
        "probability": Column("With `explore`: the chance that it had of that arm", since=4),
        "outcome": Column("The outcome under it"),
        "regret": Column("The regret of that assignment"),
    },
    "bins": _N | {
        "bin": Column("Its number among the visited bins", _WHOLE),
        "low": Column("Its lower corner", _LIST),
        "high": Column("Its upper corner", _LIST),
        "arm": Column("The arm", _WHOLE),
        "count": Column("The arm's outcomes in the bin", _WHOLE),
        "estimate": Column("Their plug-in value, in its usual sign"),
    },
    "arms": {
        "arm": Column("Its label in the trial", _TEXT),
        "count": Column("Its rows", _WHOLE),
        "value": Column("The functional of its raw outcomes, weighted by any stated design"),
        **_with_interval("estimate", "Its value for all subjects, adjusted for covariates", 3),
        "estimate_se": Column("The standard error of that", since=3),
        "unadjusted": Column("The same value from its own rows, with no weights", since=3),
        **_with_interval("shortfall", "What the best single arm gains over it", 3),
        "shortfall_se": Column("The standard error of that gain", since=3),
    },
    "gains": _N | {
        "best_arm": Column("The label of the arm with the best estimate", _TEXT),
        "arms_differ": Column("Whether some arms' values are claimed to differ", _FLAG, since=3),
        **_with_interval("rule_gain", "A learned rule's gain over the best arm, held out", 3),
        "p_value": Column("Two-sided, of that gain, and 1 if it is not positive"),
        "heterogeneous": Column("Whether that rule is claimed to beat every single arm", _FLAG),
        **_gain("uniform", "assigning at random"),
        **_gain("best_arm", "the best single arm"),
        "gain_se": Column("The farthest end of those two intervals from its gain, over 1.96"),
        "attainable_gain": Column("What the rule gains over that arm in the simulated population"),
        "trial_size": Column("The rows of the trial that were used", _WHOLE, since=3),
        "account": Column("What was read from the file, dropped, and adjusted for", _TEXT),
        **dict.fromkeys(
            ("placebo_gain", "placebo_gain_max", "placebo_attainable_gain"),
            Column("Null, except in formats 1 and 2"),
        ),
    },
    "rules": {
        "n": Column("The rows of the trial", _WHOLE),
        "group": Column("Who is in it, in original units", _TEXT),
        "treatment": Column("The label of its arm", _TEXT),
        "share": Column("Its share of the subjects"),
        "rows": Column("Its rows", _WHOLE, since=3),
        **_with_interval("arm_values", "Each arm's estimate there, ordered as in `arms`", 3, _LIST),
    },
}  # fmt: skip
OPTIONAL = tuple(name for name in TABLES if name not in REQUIRED)


def conformed(name: str, table: pl.DataFrame) -> pl.DataFrame:
    """Return the table with the declared types. Every column but `cell` must be declared."""
    declared = {c: re.sub(r"^x\d+", "x1", c) for c in table.columns if c != "cell"}
    if unknown := [column for column, key in declared.items() if key not in TABLES[name]]:
        raise KeyError(f"Declare {unknown} for the table {name} in pipeline/support/schema.py.")
    return table.cast({column: TABLES[name][key].kind for column, key in declared.items()})


def migrated(name: str, table: pl.DataFrame, version: int) -> pl.DataFrame:
    """Return a table of an earlier format with the columns that came later added to it."""
    if version < 4:
        table = table.with_columns(explore=0.0)
    later = {key: column for key, column in TABLES[name].items() if column.since > version}
    for key, column in later.items():  # in turn, since one may be made from another
        table = table.with_columns(**{key: column.before})
    return table.cast({key: column.kind for key, column in later.items()})


def migrated_notes(tables: Mapping[str, pl.DataFrame]) -> pl.DataFrame:
    """Return the table `notes` for a sweep that has none.

    Earlier releases stored notes only as text, so this is the one place that tells their kinds by
    their wording. It is that of those releases, and does not follow today's.
    """
    text, cells = pl.col("text"), tables["exponents"]
    sentences = cells.select("cell", text=pl.col("notes").str.extract_all(r"\S.*?\.(?: |$)"))
    kind = (
        pl.when(text.str.contains("skewed"))
        .then(pl.lit(NoteKind.SKEWED.value))
        .when(text.str.starts_with("The precision"))
        .then(pl.lit(NoteKind.PRECISION_MISSED.value))
        .otherwise(pl.lit(NoteKind.UNMET_ASSUMPTION.value))
    )
    parts = [sentences.explode("text").select("cell", kind=kind, text=text.str.strip_chars())]
    if "gains" in tables:
        lines = tables["gains"].select("cell", text=pl.col("account").str.split("\n"))
        lines = lines.explode("text").select(
            "cell", kind=pl.lit(NoteKind.DATA_WARNING.value), text=text.str.strip_chars()
        )
        parts.append(lines.filter(text.str.starts_with("Warning:")).unique(maintain_order=True))
    parameters = cells.drop(TABLES["exponents"], strict=False)
    return parameters.join(pl.concat(parts).drop_nulls(), on="cell", maintain_order="right")


def parquet_bytes(table: pl.DataFrame, metadata: Mapping[str, str] | None = None) -> bytes:
    """Return a table as Parquet, marked with the format version."""
    buffer = io.BytesIO()
    table.write_parquet(buffer, metadata={FORMAT_KEY: str(FORMAT_VERSION), **(metadata or {})})
    return buffer.getvalue()
