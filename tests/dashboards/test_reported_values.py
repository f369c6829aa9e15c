"""Every number that a sweep reports, worked out again from its replications or from the paper."""

import math
import re

import numpy as np
import polars as pl
import pytest
from scipy import stats

from dashboards.figures import figures_of
from dashboards.text import designs, display, trial_tables
from dashboards.text.findings import findings
from dashboards.text.terminal import summary_text
from dashboards.text.trial_findings import answers, rules_csv
from fucbcore.engines.result import AnalysisQuality
from pipeline.results.curve_rows import _appraisals
from pipeline.tracking.entries import entries_of
from tests.commands import tables

HORIZONS = np.array([1000, 8000, 27000])


@pytest.fixture(scope="module")
def sweep(tmp_path_factory):
    keys = "functional=mean family=bernoulli horizons=[1000,8000,27000] replications=4"
    output = tmp_path_factory.mktemp("models")
    return tables(f"{keys} d=1,2 policy=fucb,uniform engine=sequential output={output}")


@pytest.fixture(scope="module")
def trial(tmp_path_factory):
    """Arm b leads for the old and arm a for the young, and arm c is worse for all."""
    folder, rng = tmp_path_factory.mktemp("trial"), np.random.default_rng(0)
    age, arm = rng.uniform(20, 60, 600), rng.choice(["a", "b", "c"], 600)
    outcome = 100 + (arm == "b") * (age - 35) - (arm == "c") * 20 + rng.normal(0, 3, 600)
    pl.DataFrame({"arm": arm, "age": age, "y": outcome}).write_csv(folder / "t.csv")
    found = tables(
        f"scenario=trial scenario.path={folder}/t.csv scenario.arm=arm scenario.outcome=y "
        "scenario.covariates=[age] functional=mean policy=fucb horizons=[100,600] "
        f"replications=3 output={folder}"
    )
    return found, pl.read_csv(folder / "t.csv")


def first_cell(sweep):
    """Return the curve and the exponents of F-UCB in one dimension."""
    own = {"d": 1, "policy": "fucb"}
    return sweep.curves.filter(**own), sweep.exponents.filter(**own).row(0, named=True)


def figure(sweep, name):
    return next(one for one in figures_of(sweep) if one.name == name)


def points(rows, *fields):
    return np.array([[row[field] for field in fields] for row in rows])


def numbers(text):
    return [float(one.replace(",", "")) for one in re.findall(r"-?\d[\d,]*\.?\d*", text)]


def test_the_curve_has_the_papers_bins_and_bounds(sweep):
    curve, row = first_cell(sweep)
    assert curve["bins"].to_list() == [10, 20, 30] and set(curve["replications"]) == {4}
    # The gap is 0.8 u^2 for a uniform u, and a coin is wrong half of the time.
    assert curve["uniform_regret"].to_numpy() == pytest.approx(HORIZONS * 0.8 / 6, rel=1e-3)
    assert curve["uniform_suboptimal"].to_numpy() == pytest.approx(HORIZONS / 2, rel=1e-3)
    assert curve["suboptimal_lower_bound"].to_numpy() == pytest.approx(HORIZONS ** (5 / 6) / 32)
    assert np.ptp(np.log(curve["lower_bound"].to_numpy() / HORIZONS**0.5)) < 1e-9
    wrong, margin = curve["suboptimal_mean"].to_numpy(), 0.8**-0.5
    implied = wrong / 2 * (wrong / (2 * margin * HORIZONS)) ** 2
    assert curve["implied_regret"].to_numpy() == pytest.approx(implied, rel=1e-3)
    constants = [row[key] for key in ("lipschitz", "holder", "margin", "rate_log_power")]
    assert constants == pytest.approx([1, 1.6, margin, 1], rel=1e-3)


def test_the_exponents_follow_from_the_curve(sweep):
    (curve, row), logs = first_cell(sweep), np.log(HORIZONS)
    wrong = np.log(curve["suboptimal_mean"].to_numpy())
    assert row["suboptimal_exponent"] == pytest.approx(np.polyfit(logs, wrong, 1)[0])
    adjusted = np.polyfit(logs, wrong - np.log(logs) / 3, 1)[0]
    assert row["suboptimal_exponent_adjusted"] == pytest.approx(adjusted)
    share = curve["regret_mean"][-1] / curve["uniform_regret"][-1]
    assert (row["top_horizon"], row["share_of_uniform"]) == (27000, pytest.approx(share))
    rates = [row[f"suboptimal_{side}_rate"] for side in ("upper", "lower")]
    assert rates == pytest.approx([5 / 6, 5 / 6])
    for name in ("exponent", "exponent_limit", "prediction_ratio", "suboptimal_exponent_limit"):
        assert row[f"{name}_low"] < row[name] < row[f"{name}_high"]


def test_comparisons_repeat_the_curves(sweep):
    own, paper = (sweep.curves.filter(d=2, policy=p)["regret_mean"] for p in ("uniform", "fucb"))
    found = sweep.tables["comparisons"].filter(d=2, policy="uniform")
    shown = found["regret_mean", "baseline_regret", "difference"].to_numpy()
    assert shown == pytest.approx(np.column_stack([own, paper, own - paper]))
    assert set(found["baseline_cell"]) == set(sweep.curves.filter(d=2, policy="fucb")["cell"])


def test_the_terminal_and_the_findings_quote_the_tables(sweep):
    _, row = first_cell(sweep)
    line = next(one for one in summary_text(sweep).splitlines() if one.startswith(row["label"]))
    columns = "exponent exponent_limit exponent_limit_low exponent_limit_high upper_rate lower_rate"
    expected = [row[key] for key in [*columns.split(), "prediction_ratio"]]
    *shown, share = numbers(line.removeprefix(row["label"]))
    assert shown == pytest.approx(expected, abs=6e-4)
    assert share == round(100 * row["share_of_uniform"])

    league, *_, shares, bound = findings(sweep)
    assert league.startswith("No contender has less regret")
    extent = np.quantile(sweep.exponents["share_of_uniform"], [0, 1])
    assert numbers(shares) == pytest.approx(100 * extent, abs=0.51)
    closest = (sweep.curves["regret_mean"] / sweep.curves["upper_bound"]).max()
    assert numbers(bound)[-1] == pytest.approx(100 * closest, rel=0.05)


def test_a_broken_bound_and_a_better_rival_are_said(sweep):
    curves = sweep.curves.with_columns(upper_bound=0.99 * pl.col("regret_mean"))
    quarter = pl.when(policy="uniform").then(pl.col("baseline_regret") / 4)
    comparisons = sweep.tables["comparisons"].with_columns(
        regret_mean=quarter.otherwise("regret_mean")
    )
    changed = sweep._replace(tables=sweep.tables | {"curves": curves, "comparisons": comparisons})
    league, *_, bound = findings(changed)
    assert "policy=uniform: 4 times lower" in league and "exceeds" in bound
    assert numbers(league)[1:] == [2, 0, 2]  # the intervals are still the true ones


@pytest.mark.parametrize(
    ("name", "loss", "rate"),
    [("regret", "regret", 0.5), ("wrong_assignments", "suboptimal", 5 / 6)],
)
def test_a_curves_figure_has_two_standard_errors_and_the_rate(sweep, name, loss, rate):
    curve, row = first_cell(sweep)
    alone = sweep._replace(
        tables={key: sweep.tables[key].filter(cell=row["cell"]) for key in ("curves", "exponents")}
    )
    rows = figure(alone, name).rows
    mean, error = curve[f"{loss}_mean"].to_numpy(), curve[f"{loss}_se"].to_numpy()
    drawn = points([one for one in rows if one["kind"] == "measured"], "low", "y", "high")
    assert drawn == pytest.approx(mean[:, None] + np.outer(error, [-2, 0, 2]))
    guide = np.log(points([one for one in rows if "rate" in one], "n", "y"))
    assert np.polyfit(*guide.T, 1)[0] == pytest.approx(rate)


def test_local_slopes_are_those_of_regret_over_its_logarithm(sweep):
    curve, logs = first_cell(sweep)[0], np.log(HORIZONS)
    rows = [one for one in figure(sweep, "local_slopes").rows if one["kind"] == "measured"]
    mean, error = curve["regret_mean"].to_numpy(), curve["regret_se"].to_numpy()
    slopes = np.diff(np.log(mean / logs)) / np.diff(logs)
    margins = 2 * np.hypot((error / mean)[1:], (error / mean)[:-1]) / np.diff(logs)
    middles = np.sqrt(HORIZONS[1:] * HORIZONS[:-1])
    expected = np.column_stack([middles, slopes - margins, slopes, slopes + margins])
    assert points(rows[:2], "n", "low", "y", "high") == pytest.approx(expected)


def test_cells_are_set_against_their_rate_and_their_baseline(sweep):
    drawn = {row.get("label"): row for row in figure(sweep, "exponents").rows}
    for row in sweep.exponents.iter_rows(named=True):
        kind, name = (
            ("limit", "exponent_limit") if row["policy"] == "fucb" else ("slope", "exponent")
        )
        expected = [kind, row["lower_rate"], row[f"{name}_low"], row[name], row[f"{name}_high"]]
        own = drawn[row["label"]]
        assert [own[key] for key in ("kind", "rate", "low", "y", "high")] == expected
    rival = [row for row in figure(sweep, "league").rows if row["contender"] == "policy=uniform"]
    compared = sweep.tables["comparisons"].filter(pl.col("n") == pl.max("n"), policy="uniform")
    ratios = (compared["regret_mean"] / compared["baseline_regret"]).to_list()
    assert [row["ratio"] for row in rival] == pytest.approx([*ratios, stats.gmean(ratios)])


def test_a_map_shows_where_each_arm_is_best_and_what_was_lost(sweep):
    _, row = first_cell(sweep)
    pixels = sweep.tables["maps"].filter(cell=row["cell"])
    assert pixels["x1_low"].to_numpy() == pytest.approx(np.arange(200) / 200)
    assert pixels["x1_high"].to_numpy() == pytest.approx(np.arange(1, 201) / 200)
    far = pixels.filter((pl.col("x1_low") - 0.5).abs() > 0.3)
    assert far["learned_arm"].equals(far["best_arm"])
    own = sweep.replications.filter(cell=row["cell"], n=27000, replication=0)["regret"].item()
    assert 27000 * pixels["regret"].mean() == pytest.approx(own, rel=0.03)
    strips = [one for one in figure(sweep, "map_1").rows if "best_arm" in one]
    assert [one["best_arm"] for one in strips] == pixels["best_arm"].to_list()


def test_mlflow_is_told_the_tables_numbers(sweep):
    (curve, row), run = first_cell(sweep), entries_of(sweep)[0]
    logged = {(name, step): value for name, value, step in run.metrics()}
    for key in ("exponent_limit", "upper_rate", "share_of_uniform", "prediction_ratio"):
        assert logged[key, 0] == row[key]
    assert logged["regret", 8000] == curve["regret_mean"][1]
    assert logged["log10_regret", 300] == math.log10(curve["regret_mean"][0])
    assert logged["log10_n", 300] == 3 and run.size == "n=2.7e+04 replications=4"
    assert run.seconds == sweep.replications.filter(cell=row["cell"])["seconds"].sum()
    assert run.parameters()["horizons"] == HORIZONS.tolist() and run.notes == row["notes"]


def test_an_analysis_is_averaged_tabulated_and_drawn(sweep):
    values = np.random.default_rng(0).random((4, len(AnalysisQuality._fields)))
    runs = pl.DataFrame(values, AnalysisQuality._fields).with_columns(
        n=1000, power=pl.Series([1.0, 1, 1, 0])
    )
    row = _appraisals(runs)[1000]
    for name in AnalysisQuality._fields:
        assert row[name] == pytest.approx(runs[name].mean())
    for name in ("coverage", "interval_width", "rule_regret"):
        assert row[f"{name}_se"] == pytest.approx(stats.sem(runs[name]))

    curve = first_cell(sweep)[0].head(1).with_columns(**row)
    each = curve["regret_mean"].item() / 1000
    expected = [1000, each, row["rule_regret"], row["interval_width"]]
    shown = designs.table(curve).rows[0]
    assert numbers(" ".join(shown[-8:-4])) == pytest.approx(expected, rel=0.005)
    shares = [row[key] for key in ("coverage", "unweighted_coverage")]
    shares += [row[f"power{end}"] for end in ("", "_low", "_high")]
    assert numbers(" ".join(shown[-4:-1])) == [round(100 * share) for share in shares]

    analysed = sweep._replace(tables=sweep.tables | {"curves": curve})
    width, power = (figure(analysed, name).rows[0] for name in ("design", "power"))
    assert (width["n"], width["y"]) == (each, row["interval_width"])
    assert width["high"] - width["y"] == pytest.approx(2 * row["interval_width_se"])
    assert (power["low"], power["y"], power["high"]) == (row["power_low"], 0.75, row["power_high"])


def test_a_trials_arms_are_those_of_its_file(trial):
    found, data = trial
    arms, raw = found.tables["arms"], data.group_by("arm").agg(pl.len(), pl.mean("y")).sort("arm")
    assert arms["arm", "count"].rows() == raw["arm", "len"].rows()
    for column in ("value", "unadjusted"):
        assert arms[column].to_list() == pytest.approx(raw["y"].to_list())
    estimate, error = arms["estimate"].to_numpy(), arms["estimate_se"].to_numpy()
    assert (abs(estimate - [100, 105, 80]) < 4 * error).all()
    assert arms["shortfall"].to_numpy() == pytest.approx(estimate.max() - estimate, abs=1e-9)
    for name in ("estimate", "shortfall"):
        width = (arms[f"{name}_high"] - arms[f"{name}_low"]).to_numpy()
        normal = 2 * 1.96 * arms[f"{name}_se"].to_numpy()
        assert (normal <= width).all() and (width <= 1.1 * normal).all()  # it allows for skew


def test_a_trials_gains_follow_from_its_regret(trial):
    found, data = trial
    gains, curves, rules = found.tables["gains"], found.curves, found.tables["rules"]
    saved = (curves["uniform_regret"] - curves["regret_mean"]) / curves["n"]
    assert gains["gain_over_uniform"].to_list() == pytest.approx(saved.to_list())
    over_best = gains["attainable_gain"] - curves["regret_mean"] / curves["n"]
    assert gains["gain_over_best_arm"].to_list() == pytest.approx(over_best.to_list())
    row = gains.row(1, named=True)
    assert [row[key] for key in ("best_arm", "trial_size", "heterogeneous")] == ["b", 600, True]
    distances = [
        sign * (row[f"gain_over_{rival}_{end}"] - row[f"gain_over_{rival}"])
        for rival in ("uniform", "best_arm")
        for sign, end in ((-1, "low"), (1, "high"))
    ]
    assert min(distances) > 0 and row["gain_se"] == pytest.approx(max(distances) / 1.96)
    young = rules.filter(treatment="a").row(0, named=True)
    count = (data["age"] < numbers(young["group"])[-1]).sum()
    assert (young["rows"], young["share"]) == (count, pytest.approx(count / 600))
    assert (np.array(young["arm_values_low"]) < young["arm_values_high"]).all()


def test_a_trials_answer_quotes_its_tables(trial):
    found, _ = trial
    (answer,), own = answers(found), found.tables["gains"].row(1, named=True)
    second = found.tables["arms"].row(0, named=True)

    def interval(row, name):
        return pytest.approx([row[name], row[f"{name}_low"], row[f"{name}_high"]], abs=0.06)

    first, adaptive = (numbers(text.replace("95%", "")) for text in answer.paragraphs)
    assert "the best single arm is arm = b, ahead of arm = a" in answer.paragraphs[0]
    assert "differs between groups" in answer.paragraphs[0]
    assert first[:3] == interval(second, "shortfall") and first[3:] == interval(own, "rule_gain")
    assert adaptive[0] == 600 and adaptive[1:] == interval(own, "gain_over_uniform")
    assert numbers(answer.arms.rows[0][-2]) == interval(second, "estimate")
    assert numbers(answer.gains.rows[0][-1]) == interval(own, "gain_over_best_arm")
    drawn = points(figure(found, "gains").rows[1:2], "y", "low", "high")
    assert drawn[0].tolist() == interval(own, "gain_over_uniform")
    exported = pl.read_csv(rules_csv(found).encode())
    assert exported["value of b"].equals(found.tables["rules"]["arm_values"].list.get(1))


@pytest.mark.parametrize(
    ("shown", "expected"),
    [
        ([display.significant(x) for x in (999.4, 1234.6, 2e9)], ["999", "1,235", "2e+09"]),
        ([display.percent(x) for x in (0.0123, 0.0994, 0.456)], ["1.2%", "9.9%", "46%"]),
        ([display.power_of_ten(x) for x in (1e5, 2.5e-3)], ["10⁵", "2.5\u00d710⁻³"]),
        (trial_tables.rounded(1.23456, 1.1, 1.4), ["1.23", "1.10", "1.40"]),
        (trial_tables.rounded(1234.5678, 1000, 1500), ["1,235", "1,000", "1,500"]),
    ],
)
def test_numbers_are_rounded_as_a_reader_expects(shown, expected):
    assert shown == expected
