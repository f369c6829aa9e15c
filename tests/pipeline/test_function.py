"""`fucb.sweep` and the `fucb` command."""

import importlib
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import polars as pl
import pytest
import yaml
from fucb.families import Bernoulli, Mixture
from fucb.functionals import CVaR, LFunctional, Mean
from fucb.policies import FUCB, PythonPolicy
from scipy import stats

import fucb
from tests.commands import QUICK, grid, regrets, tables

pytestmark = pytest.mark.usefixtures("folder")
SMALL = {
    "horizons": [300],
    "replications": 2,
    "backend": "serial",
    "report": False,
    "tracking": False,
}


@pytest.fixture(autouse=True)
def no_report(monkeypatch):
    """It takes seconds, and has its own tests."""
    monkeypatch.setattr("dashboards.report.write_report", lambda sweeps, folder: folder)


@pytest.mark.slow
def test_the_function_and_the_command_give_equal_tables():
    output = Path("a b,${c}='é'")
    found = fucb.sweep(
        functional=[CVaR(level=0.5), "mean"],
        family=Bernoulli(support=(0, 10)),
        policy={"name": "fucb", "beta": np.array([2.5, 3])},
        d=range(1, 3),
        target=None,
        **SMALL | {"horizons": np.array([1e2, 1e3]), "output": output},
    )
    keys = "family=bernoulli family.support=[0,10] policy.beta=2.5,3 d=1,2"
    keys += " horizons=[1e2,1e3] replications=2"
    assert fucb.load(output).folder.resolve() == found.folder
    for name in ("mean", "cvar functional.level=0.5"):
        typed = tables(f"{keys} functional={name}")
        for table in ("replications", "curves", "exponents"):
            theirs = typed.tables[table].drop("label", "seconds", strict=False)
            ours = found.tables[table].filter(functional=name.split()[0]).select(theirs.columns)
            assert ours.equals(theirs)
    assert "d=1,2" in yaml.safe_load((found.folder / "config.yaml").read_text())["arguments"]


@pytest.mark.parametrize(
    ("keys", "complaint"),
    [
        ({"replicatons": 3}, "Did you mean replications"),
        ({"functional": "mean,cvar"}, "Give several as a list"),
        ({"functional": [Mean(), "men"]}, r"one of absolute_gini.*Did you mean mean\?"),
        ({"functional": FUCB()}, "functional='FUCB' .* a subclass of Functional"),
        ({"scenario": lambda x: x}, "the name of a choice, or a component"),
        ({"d": []}, "at least one value"),
        ({"d": "two"}, "d='two'"),
        ({"d": Mean()}, "d='Mean"),
        ({"tracking": [True, False]}, "cannot be swept"),
        ({"functional": Mean(support=(0, 5))}, "functional.support"),
        ({"policy": FUCB(), "policy.bet": 3}, "Did you mean beta"),
    ],
)
def test_bad_keys_are_refused_before_anything_runs(keys, complaint, folder):
    with pytest.raises(fucb.SweepError, match=complaint) as caught:
        fucb.sweep(**SMALL | keys)
    assert "_given_" not in str(caught.value) and not list(folder.iterdir())


class Coin(PythonPolicy):
    block = 100

    def __init__(self, chance):
        self.chance = chance

    def assign(self, x, rng):
        return rng.random(len(x)) < self.chance


class Threshold(PythonPolicy):
    cuts: np.ndarray = np.array([0.5])

    def assign(self, x, rng):
        return (x[:, 0] > self.cuts.mean()) ^ getattr(self, "flipped", False)


@pytest.mark.slow
def test_objects_that_differ_are_never_one_cell_and_meet_the_same_subjects():
    flipped = Threshold()
    flipped.flipped = True
    rivals = [Coin(0.0), Coin(1.0), Threshold, Threshold(cuts=np.array([0.1])), flipped, "fucb"]
    found = fucb.sweep(policy=rivals, trace=True, **SMALL)
    assert found.exponents["policy"].to_list() == [
        "Coin(chance=0.0)", "Coin(chance=1.0)", "Threshold", "Threshold", "Threshold #2", "fucb",
    ]  # fmt: skip
    assert found.curves["regret_mean"].n_unique() == 6
    assert (
        found.tables["decisions"].group_by("subject").agg(pl.col("x1").n_unique())["x1"].max() == 1
    )

    weights = [LFunctional(weight=lambda u, k=k: (1 - u) ** k) for k in (1, 2)]
    assert (
        fucb.sweep(functional=weights, family="bernoulli", **SMALL)
        .curves["uniform_regret"]
        .n_unique()
        == 2
    )


def test_a_law_that_has_no_name_is_not_taken_for_an_earlier_one():
    def regrets_from(heights):
        start = stats.rv_histogram((heights, [0, 0.5, 1]))()
        found = fucb.sweep(functional="mean", family=Mixture(start=start), **SMALL)
        return regrets(found)

    assert regrets_from([1, 1]) != regrets_from([3, 1])


class Three(fucb.scenarios.Model):
    support = (0, 10)

    def laws(self, x):
        return [stats.poisson(1 + 4 * x[:, 0]), stats.uniform(0, 6), stats.expon(scale=2)]


def test_a_model_sets_the_arms_and_says_which_keys_it_ignores(capsys):
    found = fucb.sweep(scenario=Three(), family="bernoulli", functional=Mean(), **SMALL)
    assert found.exponents.select("scenario", "arms", "upper_rate").row(0) == ("Three", 3, 0.5)
    assert "family has no effect" in capsys.readouterr().err
    with pytest.raises(fucb.SweepError, match=r"arms=4 .* 3, as Three has that many laws"):
        fucb.sweep(scenario=Three(), arms=4, **SMALL)


def test_another_class_in_one_of_our_choices_has_its_own_name():
    (cell,), _ = grid("functional=mean functional._target_=tests.released.plugins_v1.RootMean")
    assert cell.parameters["functional"] == "RootMean"


def test_code_that_reads_a_file_is_never_reused(folder, capsys):
    class FromFile(PythonPolicy):
        def start(self, task):
            self.arm = int(Path("arm").read_text())

        def assign(self, x, rng):
            return self.arm

    found = []
    for arm in "01":
        (folder / "arm").write_text(arm)
        found.append(regrets(fucb.sweep(policy=FromFile(), **SMALL)))
    assert found[0] != found[1]
    assert "FromFile are not reused" in capsys.readouterr().err


@pytest.mark.slow
def test_workers_run_a_module_as_it_is_in_memory(folder, monkeypatch):
    (folder / "edited.py").write_text(
        "import fucb\nARM = 0\nclass Fixed(fucb.policies.PythonPolicy):\n"
        "    def assign(self, x, rng):\n        return ARM\n"
    )
    monkeypatch.syspath_prepend(folder)
    module = importlib.import_module("edited")
    before = regrets(fucb.sweep(policy=module.Fixed(), **SMALL))
    module.ARM = 1
    after = regrets(fucb.sweep(policy=module.Fixed(), **SMALL | {"backend": "ray"}))
    assert before != after == regrets(fucb.sweep(policy=module.Fixed(), **SMALL, output="fresh"))


@pytest.mark.slow
def test_the_installed_command_is_not_shadowed(folder):
    def command(*words):
        program = Path(sys.executable).with_name("fucb")
        environment = os.environ | {"PYTHONPATH": str(folder)}
        return subprocess.check_output([program, *words], text=True, env=environment)

    for name in ("pipeline.py", "dashboards.py"):
        (folder / name).write_text("raise SystemExit('the wrong one')")
    assert command("--version") == f"fucb {fucb.__version__}\n"
    assert "-m fucb ui" in command("sweep", *QUICK.replace("'", "").split())
    assert regrets(fucb.load("results")) == regrets(tables(f"{QUICK} output=serial"))
    assert "usage: fucb report" in command("report", "--help")
