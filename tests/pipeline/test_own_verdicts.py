"""What a sweep says of a user's own model, and of a verdict that it withholds."""

import re
from typing import NamedTuple

import numpy as np
import pytest
from scipy import stats

import fucb
from benchmarks import known_verdicts
from benchmarks.own_models import Earnings
from dashboards.report import write_report
from dashboards.text.terminal import summary_text
from fucbcore.theory import verdicts
from tests.commands import QUICK, regrets, tables

pytestmark = pytest.mark.usefixtures("folder")
PLAIN = {"backend": "serial", "tracking": False, "report": False, "functional": "mean"}


class Tilt(NamedTuple):
    size: float


@pytest.mark.slow
def test_a_model_gets_everything_on_the_default_engine_and_alpha_only_judges():
    keys = {"functional": "quantile", "horizons": [1e3, 3e3, 1e4], "replications": 3}
    found = fucb.sweep(**PLAIN | keys, scenario=Earnings(), alpha=[0.25, 0.5])
    assert found.exponents["engine", "upper_rate"].rows() == [
        ("sequential", pytest.approx(7 / 12)),
        ("sequential", 0.5),
    ]
    filled = "regret_q90 regret_max predicted_regret upper_bound lower_bound implied_regret"
    assert not any(found.curves[name].has_nulls() for name in filled.split())
    low, high = found.exponents["exponent_limit_low", "exponent_limit_high"].row(0)
    assert low <= 1 / 3 <= high
    first, second = np.split(found.replications["regret"].to_numpy(), 2)
    assert (first == second).all() and set(found.tables["maps"]["best_arm"]) == {1}


@pytest.mark.slow
def test_the_advice_on_short_horizons_settles_the_verdict():
    found = tables(QUICK)
    assert found.exponents["verdict"].item() == verdicts.TOO_SHORT
    advice = re.search(r"horizons=\S+\]", found.notes.filter(kind="withheld")["text"].item())[0]
    assert (
        tables(f"{QUICK} {advice} replications=10").exponents["verdict"].item() == verdicts.AGREES
    )


def test_a_starving_constant_gets_no_verdict_and_the_one_advised_gets_a_limit():
    found = tables(f"{QUICK} functional.lipschitz=0.43").exponents.row(0, named=True)
    assert (found["verdict"], found["exponent_limit"]) == (verdicts.WITHHELD, None)
    advice = re.search(r"lipschitz=[\d.]+", found["notes"])[0]
    assert tables(f"{QUICK} functional.{advice}").exponents["exponent_limit"].item()


def test_one_horizon_prints_regret(folder):
    found = tables(f"{QUICK} horizons=[500] d=3,4")
    text, page = summary_text(found), write_report([found], folder).read_text()
    for regret in found.curves["regret_mean"]:
        assert f" {regret:.3g} " in text and f">{regret:.3g}<" in page
    assert "slope" not in text and "regret" in (folder / "regret.tex").read_text()


def test_no_limit_is_negative():
    found = tables(f"{QUICK} partition=cuts partition.points=[0.5] horizons=[1e3,1e4,1e5]")
    low, high = found.exponents["exponent_limit_low", "exponent_limit_high"].row(0)
    assert low == 0 < high < 0.1


def test_bins_by_axis_are_a_key_of_the_command():
    found = tables(f"{QUICK} d=2 partition.per_axis=[20,1],[null,2]")
    assert found.curves.filter(n=1000)["bins"].to_list() == [20, 20]
    assert found.exponents["upper_rate"].is_null().all()


@pytest.mark.slow
def test_a_model_that_fails_only_where_the_theory_looks_keeps_its_results():
    class Fragile(fucb.Model):
        support = (-5, 5)

        def laws(self, x):
            spread = np.where(x[:, 0] < 1e-9, 0, 1)
            return [stats.norm(0, 1), stats.norm(x[:, 0] - Tilt(0.5).size, spread)]

    found = fucb.sweep(**PLAIN, scenario=Fragile(), horizons=[100, 200], replications=2)
    assert len(regrets(found)) == 4 and found.curves["upper_bound"].is_null().all()
    assert "failed where it was examined: Fragile.laws" in found.exponents["notes"].item()


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(500, 508))
def test_a_random_model_gets_a_true_verdict(seed):
    row = known_verdicts.judged(seed)
    assert row["has_verdict"] and row["covers"] and not row["is_false"]


@pytest.mark.slow
def test_laws_with_a_slow_cdf_are_simulated_and_not_examined():
    class Ramp(stats.rv_continuous):
        def _cdf(self, x):
            return (
                np.array([sum(one / 6000 for _ in range(6000)) for one in x])
                if len(x) < 2000
                else x
            )

        def _ppf(self, share):
            return share

    class Slow(fucb.Model):
        support = (0, 2)

        def laws(self, x):
            return [Ramp(a=0, b=1)(), stats.uniform(0.5, 1)]

    found = fucb.sweep(**PLAIN, scenario=Slow(), horizons=[100], replications=1)
    assert "too slow to examine" in found.exponents["notes"].item()
