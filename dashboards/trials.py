"""What a study on a trial found, as tables and sentences."""

import polars as pl

from dashboards.display import TextTable, percent, significant

_LISTED_GROUPS = 12


def at_top_horizon(gains: pl.DataFrame) -> pl.DataFrame:
    return gains.filter(pl.col("n") == pl.col("n").max().over("cell"))


def gains_table(gains: pl.DataFrame) -> TextTable:
    header = (
        "cell",
        "n",
        "over equal randomisation",
        "over best single arm",
        "standard error",
        "placebo",
    )
    keys = "n", "gain_over_uniform", "gain_over_best_arm", "gain_se", "placebo_gain"
    rows = [
        [row["label"], *(significant(row[key]) for key in keys)]
        for row in gains.iter_rows(named=True)
    ]
    return TextTable(header, rows, range(1, 6))


def arms_table(arms: pl.DataFrame) -> TextTable:
    distinct = arms.unique(["functional", "arm", "count", "value"], maintain_order=True)
    rows = [
        [f, arm, f"{n:,}", f"{v:,.6g}"]
        for f, arm, n, v in distinct["functional", "arm", "count", "value"].rows()
    ]
    return TextTable(("functional", "arm", "rows", "value"), rows, (2, 3))


def rule_table(rule: pl.DataFrame) -> TextTable:
    rows = [
        [g, t, percent(s)]
        for g, t, s in rule.head(_LISTED_GROUPS)["group", "treatment", "share"].rows()
    ]
    if rule.height > _LISTED_GROUPS:
        rest = float(rule["share"][_LISTED_GROUPS:].sum())
        rows.append(
            [f"{rule.height - _LISTED_GROUPS} smaller groups, in rules.csv", "", percent(rest)]
        )
    return TextTable(("group", "treatment", "subjects"), rows, (2,))


def heterogeneity_findings(gains: pl.DataFrame) -> list[str]:
    sentences = []
    for row in at_top_horizon(gains).iter_rows(named=True):
        start = f"For {row['functional']}, the best single arm is {row['best_arm']}."
        if row["placebo_attainable_gain"] is None:
            sentences.append(
                f"{start} No placebo was run, so nothing is claimed about who benefits."
            )
            continue
        figures = (
            f"the best personalised rule gains {significant(row['attainable_gain'])} a subject "
            f"over it, against {significant(row['placebo_attainable_gain'])} with shuffled "
            f"covariates (p = {row['p_value']:.2g})"
        )
        if row["heterogeneous"]:
            sentences.append(f"{start} The best treatment differs between groups: {figures}.")
        elif row["heterogeneous"] is None:
            sentences.append(f"{start} There are too few placebos to claim anything: {figures}.")
        else:
            sentences.append(f"{start} There is no evidence that personalising helps: {figures}.")
    return list(dict.fromkeys(sentences))
