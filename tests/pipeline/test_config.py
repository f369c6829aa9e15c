"""Composing and validating the grid."""

import itertools
import os
import re
import subprocess
import sys
import zipfile

import pytest
from hatchling.builders.wheel import WheelBuilder
from hydra import compose, initialize_config_dir
from omegaconf import OmegaConf

from pipeline.config import cells
from pipeline.config.hydra.grid import CONF, compose_cells, parse_arguments
from pipeline.support.errors import CommandError
from tests.commands import QUICK, ROOT, grid, in_process, run


def choices(group):
    return sorted(path.stem for path in (CONF / group).glob("*.yaml") if path.stem != "trial")


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        ("gamma=0", "gamma=0.* above 0 and at most 1"),
        ("alpha=-1", "alpha=-1 .* at least 0"),
        ("d=0", "d=0 .* from 1 to 60"),
        ("d=1.5", "d=1.5 .* whole number"),
        ("d=true", "d=True"),
        ("d=[1]", r"d=\[1\]"),
        ("gamma=nan", "gamma=nan"),
        ("arms=1", "arms=1 .* from 2 to"),
        ("policy.beta=2", "policy.beta=2 .* above 2"),
        ("functional=gini_wellfare", "functional=gini_wellfare .* Did you mean gini_welfare"),
        ("target=median", "target=median .* quantile"),
        ("+experiment=nothing", "experiment=nothing .* league"),
        ("gama=1", "gama=1 .* Did you mean gamma"),
        ("+gama=1", "gama is unknown"),
        ("+policy.bta=3", "policy.bta=3 .* beta"),
        ("functional=quantile family=bernoulli", "no Lipschitz constant .* density floor"),
        ("functional=quantile functional.min_density=0.5", "min_density=0.5 .* at most 0.1"),
        ("functional=theil", "positive lower end"),
        ("functional=fgt functional.line=-1", "functional.line=-1"),
        ("functional=headcount functional.line=2", "constant along the family"),
        ("functional=variance family=bernoulli", "same for every arm"),
        ("functional=mean family.support=[1,0]", "family.support=.* a < b"),
        ("scenario=bumps arms=3", "arms=2"),
        ("scenario=regions d=3", "d=8 or more, and not d=3"),
        ("policy=greedy", "only the mean.* target=mean"),
        ("horizons=[1e19]", "horizons=1e.19"),
        ("horizons=[]", "horizons="),
        ("replications=0", "replications=0"),
        ("seed=-1", "seed=-1"),
        ("explore=1.5", "explore=1.5 .* at most 1"),
        ("explore=0.2 engine=binwise", "ruled out by explore above 0"),
        ("engine=binwise delay=3", "engine=sequential"),
        ("engine=sequential horizons=[1e15]", "limits.replication_hours.* engine=binwise"),
        ("partition=single horizons=[1e10]", r"about \d{3} GB, over limits.memory_gb"),
        ("gamma=0.01 horizons=[1e18]", "bins along an axis"),
        ("partition=cuts partition.points=[0.5,0.2]", "ascending"),
        ("partition=cuts partition.points=[[0.5]] d=2", "d=1 covariates, but d=2"),
        ("seed=range(1000000000)", "limits.cells"),
        ("output=a,b", "cannot be swept"),
        ("worst_case_over=alpha d=1,2", "worst_case_over=alpha .* swept"),
        ("backend=ray backend.workers=0", "backend.workers=0"),
        ("d==1", "not a valid key=value"),
    ],
)
def test_bad_input_is_refused_before_anything_is_written(arguments, said, folder):
    with pytest.raises(CommandError, match=said) as caught:
        in_process(arguments)
    assert "\n" not in str(caught.value)
    assert not list(folder.iterdir())


def test_the_command_reports_bad_input_in_one_paragraph(folder):
    out, err = run("-m d=1,2,3 gamma=0", code=1)
    assert (out, err.count("\n")) == ("", 1)
    assert "Add -m" in run("d=1,2", code=1)[1]
    assert "functional: absolute_gini" in run("--help")[0]
    assert "functionals.Mean" in run("target=mean --cfg job")[0]


def test_all_invalid_cells_are_listed_and_can_be_skipped(capsys):
    arguments = "functional=mean,quantile,theil family=bernoulli,beta"
    with pytest.raises(CommandError, match=r"(?s)3 of 6 cells.*skip_invalid=true") as caught:
        grid(arguments)
    for cell in ("quantile family=bernoulli", "theil family=bernoulli", "theil family=beta"):
        assert cell in str(caught.value)
    assert len(grid(f"{arguments} skip_invalid=true")[0]) == 3
    assert "Skipped functional=theil" in capsys.readouterr().err
    with pytest.raises(CommandError, match="d=0"):
        grid("d=0,1 skip_invalid=true")


@pytest.mark.slow
@pytest.mark.parametrize("family", choices("family"))
def test_every_combination_runs_or_names_its_assumption(family):
    def node(group, name):
        loaded = OmegaConf.to_container(OmegaConf.load(CONF / group / f"{name}.yaml"))
        return loaded.get(group, loaded) | {"name": name}

    base, ran = grid(f"{QUICK} family={family} horizons=[200]")[0][0].config, 0
    scenarios = ("bumps", "crossing", "multiscale", "rough", "smooth")  # the others fix d
    for functional, scenario in itertools.product(choices("functional"), scenarios):
        try:
            cell = cells.make_cell(
                base
                | {
                    "functional": node("functional", functional),
                    "scenario": node("scenario", scenario),
                }
            )
        except cells.Unsupported as error:
            assert any(
                word in str(error) for word in ("Assumption", "positive lower end", "symmetric")
            )
        else:
            assert cell.simulation.replicate(200, 0, 0).regret >= 0
            ran += 1
    assert ran > 40


@pytest.mark.slow
@pytest.mark.parametrize("name", choices("experiment"))
def test_every_experiment_is_valid(name):
    found, _ = grid(f"+experiment={name}" + " d=2 scenario=rough" * (name in ("league", "rivals")))
    assert len({cell.label for cell in found}) == len(found) >= 1 + (name != "recommended")


@pytest.mark.slow
@pytest.mark.parametrize("group", ["covariates", "partition", "policy", "engine"])
def test_every_choice_runs(group):
    found, _ = grid(f"{QUICK} functional=mean {group}={','.join(choices(group))}")
    assert all(cell.simulation.replicate(300, 0, cell.seed).regret > 0 for cell in found)


def test_a_policy_without_bins_is_one_cell_and_says_if_partition_is_idle(capsys):
    (plain,), _ = grid("policy=regression")
    rivals, _ = grid("policy=regression,thompson partition=cubic,adaptive")
    assert plain.parameters["partition"] == "single" and not capsys.readouterr().err
    assert [cell.id == plain.id for cell in rivals] == [True, False, False]
    assert grid("policy=regression partition=doubling")[0][0].id == plain.id
    assert "partition has no effect on Regression" in capsys.readouterr().err


def test_recommended_combines_with_other_keys():
    (cell,), _ = grid("+experiment=recommended functional=gini d=3 delay=5 scenario=smooth")
    keys = ("policy", "partition", "functional", "engine")
    assert [cell.parameters[key] for key in keys] == ["thompson", "adaptive", "gini", "sequential"]


def test_configs_are_those_that_hydra_composes():
    fixed = ["+experiment=recommended", "functional.lipschitz=9", "d=2", "seed=${d}"]
    swept = ["functional=cvar,fgt", "scenario=rough,smooth", "policy=fucb,band_ucb"]
    composed = compose_cells(parse_arguments(["-m", *fixed, *swept]))
    assert len(composed) == 8
    for ours, choices in composed:
        with initialize_config_dir(str(CONF), version_base="1.3"):
            theirs = OmegaConf.to_container(compose("config", [*fixed, *choices]), resolve=True)
        names = [
            f"{key}={node.pop('name')}"
            for key, node in ours.items()
            if key != "limits" and isinstance(node, dict)
        ]
        assert ours == theirs and set(choices) < set(names)


def test_a_cell_is_named_by_its_parameters():
    ids = [
        cell.id
        for cell in grid("gamma=1,1.0 d=2,1,1 engine=auto,binwise target=same,gini_welfare")[0]
    ]
    assert ids[::-1] == [cell.id for cell in grid("d=1,2 replications=3 horizons=[10] delay=0")[0]]
    assert len({cell.id for cell in grid("seed=0,1 policy.beta=3,4 family.shape=4,8")[0]}) == 8


def test_a_dry_run_prints_the_plan_and_writes_nothing(folder, capsys):
    assert in_process("d=1,2,3 dry_run=true") == 0
    assert re.search(r"(?s)3 cells.*1e\+15.*subjects, in an estimated", capsys.readouterr().out)
    assert not list(folder.iterdir())


@pytest.mark.slow
def test_the_wheel_runs_beside_a_users_own_conf(folder):
    (wheel,) = WheelBuilder(str(ROOT)).build(directory=str(folder), versions=["standard"])
    zipfile.ZipFile(wheel).extractall(folder / "site")
    (folder / "conf").mkdir()
    (folder / "conf/config.yaml").write_text("d: 9\n")
    script = (
        "import pipeline.config.grid as c, dashboards.report as r; print(c.CONF, "
        "r._TEMPLATES.list_templates())"
    )
    environment = os.environ | {"PYTHONPATH": str(folder / "site")}
    found = subprocess.check_output([sys.executable, "-c", script], env=environment, text=True)
    assert str(folder / "site") in found and "report.html" in found
    assert "n = 243 to 1e+15" in run("-m d=1,2,3 dry_run=true", env=environment)[0]
