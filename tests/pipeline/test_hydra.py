"""Hydra's own settings are honoured or refused, and never ignored."""

import itertools
import re
from datetime import datetime, timedelta

import pytest

from dashboards import load
from pipeline.config.hydra import composer
from pipeline.support.errors import CommandError
from tests.commands import QUICK, grid, in_process, write_model

pytestmark = pytest.mark.usefixtures("folder")


def own_config(folder, text):
    (folder / "own").mkdir(exist_ok=True)
    (folder / "own/mine.yaml").write_text(text)
    return "-cd own -cn mine"


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        ("hydra.run.dir=there", "there"),
        ("hydra.sweep.dir=there d=1,2", "there"),
        ("hydra.run.dir=here hydra.sweep.dir=there", "there"),
        ("hydra.sweep.dir=there output=there", "there"),
        ("'hydra.sweep.dir=seed_${seed}' seed=3", "seed_3"),
        ("'hydra.sweep.dir=${output}' output=there", "there"),
        ("hydra.run.dir=. hydra.output_subdir=null hydra/job_logging=disabled", "results"),
        ("hydra/hydra_logging=none hydra/launcher=basic hydra.job.chdir=false", "results"),
        ("'output=${hydra:runtime.cwd}/there'", "there"),
        ("'output=${hydra:runtime.choices.policy}' policy=famoss", "famoss"),
    ],
)
def test_the_output_folder_is_the_one_asked_for(arguments, expected, folder):
    assert grid(f"{QUICK} {arguments}")[1].output == folder / expected


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        ("hydra.run.dir=here output=there", "disagree. Give only output="),
        ("d=2,3 'hydra.sweep.dir=d${d}'", "output holds for the whole command"),
        (
            "'hydra.sweep.dir=${hydra.job.override_dirname}'",
            "^..hydra:job.override_dirname. has no",
        ),
        ("d=1,2 --cfg job", "dry_run=true lists"),
        ("hydra.sweep.dir=a,b", "holds for the whole command"),
        ("hydra.sweep.subdir=x", "hydra.sweep.subdir=x .* output="),
        ("hydra.output_subdir=x", "hydra.output_subdir=x .* output="),
        ("hydra.job.name=mine", "hydra.job.name=mine .* MLFLOW_EXPERIMENT_NAME"),
        ("+hydra.job.env_set.A=1", "hydra.job.env_set.A=1 .* before the command"),
        ("hydra.job.env_copy=[HOME]", "hydra.job.env_"),
        ("+hydra.callbacks.mine._target_=a.B", "hydra.callbacks.* fucb.sweep"),
        ("hydra.verbose=true", "hydra.verbose=True .* debug=true"),
        ("hydra/launcher=joblib", "hydra/launcher=joblib .* backend="),
        ("hydra/sweeper=optuna", "hydra/sweeper=optuna .* backend="),
        ("hydra.launcher.n_jobs=4", "backend="),
        ("hydra.sweeper.max_batch_size=4", "backend="),
        ("'output=${hydra:runtime.output_dir}'", "has no value here"),
        ("hydra.searchpath=[file://nowhere]", "nowhere, which is not found"),
        ("-sc install=bash", "no shell completion"),
        ("policy=thompson,uniform policy.beta=3", "policy.beta=3 .* are optimism, refresh"),
        ("policy=fucb,thompson policy.bta=3", "Did you mean beta"),
    ],
)
def test_what_cannot_be_honoured_is_refused(arguments, said):
    with pytest.raises(CommandError, match=said):
        grid(f"{QUICK} {arguments}")


def test_a_config_file_is_held_to_the_same(folder):
    start = "defaults: [config, _self_]\nhydra: "
    mine = own_config(folder, start + "{sweep: {dir: there}}")
    for typed, expected in (("", "there"), ("hydra.run.dir=a", "a"), ("output=b", "b")):
        assert grid(f"{mine} {typed}")[1].output == folder / expected
    with pytest.raises(CommandError, match=r"hydra\.callbacks\.mine"):
        grid(own_config(folder, start + "{callbacks: {mine: {_target_: a.B}}}"))
    launched = own_config(folder, "defaults: [config, _self_, override hydra/launcher: slurm]")
    with pytest.raises(CommandError, match="backend="):
        grid(launched)
    (folder / "own/hydra/launcher").mkdir(parents=True)
    (folder / "own/hydra/launcher/slurm.yaml").write_text("_target_: hydra_plugins.slurm.Launcher")
    with pytest.raises(CommandError, match="backend="):
        grid(launched)


def test_now_is_one_moment_for_all_cells(monkeypatch):
    class Hurried(datetime):
        seconds = itertools.count()

        @classmethod
        def now(cls):
            return datetime(2030, 1, 1) + timedelta(seconds=next(cls.seconds))

    for module in (composer.__name__, "hydra.core.utils"):
        monkeypatch.setattr(f"{module}.datetime", Hurried)
    arguments = "policy=fucb,famoss seed=0,1 'output=runs/${now:%Y}/${now:%H-%M-%S}'"
    assert grid(f"{QUICK} {arguments}")[1].output.parts[-2:] == ("2030", "00-00-00")


@pytest.mark.parametrize("place", ["command", "file"])
def test_a_search_path_adds_choices_and_experiments(folder, place):
    for name, text in {
        "policy/eager.yaml": "{_target_: fucbcore.policies.FUCB, beta: 2.5}",
        "experiment/wide.yaml": "# @package _global_\nd: 4",
    }.items():
        (folder / "more" / name).parent.mkdir(parents=True)
        (folder / "more" / name).write_text(text)
    given = "hydra.searchpath=[file://more]"
    if place == "file":
        given = own_config(folder, "defaults: [config, _self_]\nhydra: {searchpath: [file://more]}")
    cells, _ = grid(f"{given} {QUICK} policy=eager,famoss +experiment=wide")
    assert [(cell.parameters["policy"], cell.parameters["d"]) for cell in cells] == [
        ("eager", 4),
        ("famoss", 4),
    ]


def test_a_key_goes_to_the_choices_that_have_it():
    cells, _ = grid(
        f"{QUICK} policy=thompson,fucb policy.beta=2.1,3 target=same,moment target.order=3"
    )
    assert [re.sub(r"\S+=", "", cell.label) for cell in cells] == [
        f"{policy} {target}{beta}"
        for policy, beta in (("thompson", ""), ("fucb", " 2.1"), ("fucb", " 3"))
        for target in ("same", "moment")
    ]
    assert cells[0].id == grid(f"{QUICK} policy=thompson")[0][0].id
    assert cells[-1].simulation.target.order == 3


def test_with_chdir_the_simulations_run_in_the_output_folder(folder, monkeypatch):
    monkeypatch.syspath_prepend(folder)
    own = write_model(folder, "open('was here', 'w').close()")
    assert in_process(f"{own} {QUICK} hydra.job.chdir=true hydra.run.dir=there") == 0
    assert (folder / "there/was here").exists() and load("there").replications.height == 12
