"""What a study on a trial found, in the user's own names: one answer for each functional."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import polars as pl

from dashboards.text.display import TextTable, as_csv, by_axes
from dashboards.text.trial_tables import arms_table as arms_table
from dashboards.text.trial_tables import ends_of, own_size_first, rounded
from dashboards.text.trial_tables import gains_table as gains_table
from dashboards.text.trial_tables import rule_table as rule_table
from fucbcore.base.notes import NoteKind
from pipeline.config.labels import group_of, label_of, varying_keys
from pipeline.results.reading import SweepTables, parameter_rows, swept_keys

Row = Mapping[str, Any]
GAINS_KEY = (
    "Gain per subject from adaptive assignment, with 95% intervals for trial and simulation:"
)
_QUESTION_GROUPS = ("functional", "scenario", "sweep")
_IMPLIED = ("scenario.outcome", "scenario.content")  # the rest of a title implies these
_OF_BOUNDS = ("lipschitz", "min_density", "max_density", "min_mean", "variation", "_target_")
_NAMED_POLICIES, _FEWEST_PER_ARM = 3, 2
OUTDATED = (
    "This result is from an earlier release, which could name the wrong arm and take noise for "
    "gains. Run the sweep again before you rely on it."
)


class Answer(NamedTuple):
    """The findings and tables for one functional of one trial's outcome."""

    title: str
    paragraphs: Sequence[str]
    arms: TextTable
    rule: TextTable
    gains: TextTable


def _amount(row: Row, name: str) -> str:
    """Format the estimate in the column `name`, with its 95% interval."""
    return "{} (95% interval {} to {})".format(*rounded(*ends_of(row, name)))


def _best_arm(row: Row, arms: pl.DataFrame) -> str:
    """Return the end of a sentence that says which single arm is best, and how clearly."""
    best, name = row["best_arm"], row["scenario.arm"]
    others = arms.filter(pl.col("arm") != best).sort("shortfall", maintain_order=True)
    second, close = others.row(0, named=True), others.filter(pl.col("shortfall_low") <= 0)
    lead = f"ahead of {name} = {second['arm']} by {_amount(second, 'shortfall')}"
    if close.is_empty():
        return f"the best single arm is {name} = {best}, {lead}."
    rivals = ""
    if others.height > 1:
        rivals = f" The trial cannot tell it from {', '.join(close['arm'])}."
    return f"no arm is clearly best. {name} = {best} has the best estimate, {lead}.{rivals}"


def _personalising(row: Row) -> str:
    """Return the sentences that say whether a personalised rule beats the best single arm."""
    if row["p_value"] is None:
        return "With no covariates that vary, nothing can be personalised."
    gain = f"on held-out rows, a learned rule gains {_amount(row, 'rule_gain')} per subject"
    if row["heterogeneous"]:
        return f"The best treatment differs between groups: {gain} over the best single arm."
    start = "There is no evidence that personalising helps:"
    if row["rule_gain"] == row["rule_gain_high"] == 0:
        return f"{start} the search for a rule found no group that does better on another arm."
    return f"{start} {gain} over the best single arm. So everyone gets {row['best_arm']}."


def _first_horizon(gains: pl.DataFrame) -> int:
    """Return the trial's own size if it was simulated, and otherwise the shortest horizon."""
    size: int = gains["trial_size"][0]
    return size if size in gains["n"] else min(gains["n"])


def _adaptive(gains: pl.DataFrame) -> str:
    """Return the sentences on what adaptive assignment gains over equal randomisation."""
    size, n = gains["trial_size"][0], _first_horizon(gains)
    rows = gains.filter(n=n).to_dicts()
    start = f"With the trial's own {n:,} subjects" if n == size else f"With {n:,} subjects"
    if not (rows[0]["arms_differ"] or rows[0]["heterogeneous"]):
        most = rounded(*ends_of(rows[0], "gain_over_uniform"))[-1]
        return (
            f"The arms do not clearly differ, so adaptive assignment shows no gain. {start}, the "
            f"trial allows for a gain of up to {most} per subject over equal randomisation."
        )
    each = [f"{_amount(row, 'gain_over_uniform')} with {row['label']}" for row in rows]
    more = "; the table has the rest" if len(each) > _NAMED_POLICIES else ""
    return (
        f"{start}, the gain per subject of adaptive assignment over equal randomisation would have "
        f"been {'; '.join(each[:_NAMED_POLICIES])}{more}."
    )


def _crowding(gains: pl.DataFrame, curves: pl.DataFrame, first_arm: str) -> list[str]:
    """Return a warning if the bins have too few subjects to learn from, or an empty list.

    A bin starts by trying each arm in turn, so with too few subjects it does little else.
    """
    first = curves.filter(pl.col("cell").is_in(gains["cell"].implode()), n=_first_horizon(gains))
    crowded = first.filter(pl.col("n") < _FEWEST_PER_ARM * pl.col("arms") * pl.col("bins"))
    if crowded.is_empty():
        return []
    is_adaptive = (crowded["partition"] == "adaptive").all()
    advice = "fewer covariates" if is_adaptive else "partition=adaptive, or fewer covariates"
    return [
        f"With {max(crowded['bins']):,.0f} bins for {crowded['n'][0]:,} subjects, a policy has too "
        f"few in each to learn from. Each bin tries {first_arm} first, so that gain reflects the "
        f"order of the arms. Try {advice}."
    ]


def _questions(gains: pl.DataFrame) -> Iterator[tuple[str, pl.DataFrame]]:
    """Yield a title and the rows of `gains` for each functional and data set.

    Each row is labelled by how its cell assigns the subjects.
    """
    rows = parameter_rows(gains)
    keys = [key for key in varying_keys(rows) if key not in ("functional", "policy")]
    asked = [key for key in keys if group_of(key) in _QUESTION_GROUPS and key not in _IMPLIED]
    own = (k for k in rows[0] if k.startswith("functional.") and k.split(".")[1] not in _OF_BOUNDS)
    asked = list(dict.fromkeys([*own, *asked]))
    how = ["policy", *(k for k in keys if group_of(k) not in (*_QUESTION_GROUPS, "d", "arms"))]
    titles = [
        f"{row['functional']} of {row['scenario.outcome']}"
        + (f" ({extra})" if (extra := label_of(row, asked)) else "")
        for row in rows
    ]
    named = gains.with_columns(
        title=pl.Series(titles), label=pl.Series([label_of(row, how) for row in rows])
    )
    for (title,), part in named.partition_by("title", as_dict=True).items():
        yield str(title), part


def _gains_by_axes(gains: pl.DataFrame) -> TextTable:
    """Return the table of gains, with a column for the policy and for each swept key."""
    keys = list(dict.fromkeys(["policy", *swept_keys(gains)]))
    return by_axes(gains_table(gains), own_size_first(gains).to_dicts(), keys)


def answers(sweep: SweepTables) -> list[Answer]:
    """Return an answer for each functional and trial in the sweep."""
    found = []
    for title, gains in _questions(sweep.tables["gains"]) if "gains" in sweep.tables else ():
        row = gains.row(0, named=True)
        arms, rule = (sweep.tables[name].filter(cell=row["cell"]) for name in ("arms", "rules"))
        paragraphs = [f"For {title}: {OUTDATED}"]
        if row["rule_gain"] is not None:
            paragraphs = [
                f"For {title}, {_best_arm(row, arms)} {_personalising(row)}",
                " ".join([_adaptive(gains), *_crowding(gains, sweep.curves, arms["arm"][0])]),
            ]
        rules = rule_table(rule, arms["arm"].to_list())
        # The title names the functional.
        arm_values = by_axes(arms_table(arms), arms.to_dicts(), [])
        found.append(Answer(title, paragraphs, arm_values, rules, _gains_by_axes(gains)))
    return found


def accounts(sweep: SweepTables) -> list[str]:
    """Return each distinct account of how a trial's file was read."""
    gains = sweep.tables.get("gains")
    return [] if gains is None else gains["account"].unique(maintain_order=True).to_list()


def warnings(sweep: SweepTables) -> list[str]:
    """Return each distinct warning about a trial's data."""
    texts = sweep.notes.filter(kind=NoteKind.DATA_WARNING.value)["text"]
    return texts.unique(maintain_order=True).to_list()


def rules_csv(sweep: SweepTables) -> str:
    """Return the learned rules as CSV, with a row for each group and columns for each arm."""
    labels = dict(sweep.tables["arms"].group_by("cell").agg("arm").rows())
    rows = [
        {key: row[key] for key in ("cell", "label", "n", "group", "treatment", "share", "rows")}
        | {
            f"value{end} of {arm}": value
            for end in ("", "_low", "_high")
            for arm, value in zip(labels[row["cell"]], row[f"arm_values{end}"] or (), strict=False)
        }
        for row in sweep.tables["rules"].iter_rows(named=True)
    ]
    return as_csv(pl.DataFrame(rows, infer_schema_length=None))
