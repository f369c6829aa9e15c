"""Vast or deeply nested input is refused at once, and in a few lines."""

import functools
import re
import shlex

import pytest

import fucb
from pipeline.support.errors import abridged
from tests.commands import grid

pytestmark = pytest.mark.usefixtures("folder")
LONG = "x" * 20_000
NUMBERS = ",".join(map(str, range(3000)))


def refusal(*words, **keys):
    with pytest.raises(fucb.SweepError) as caught:
        fucb.sweep("-m", *words, "dry_run=true", **keys)
    assert len(str(caught.value)) < 1100
    return str(caught.value)


@pytest.mark.parametrize(
    "arguments",
    [
        "seed=shuffle(range(0,1000000000))",
        "seed=sort(range(0,1000000000000),reverse=true)",
        "gamma=shuffle(range(0,1,1e-15))",
        "gamma=range(0,inf,1)",
        "seed=shuffle(range(0,1000000000)) d=range(0,0)",
        "seed=shuffle(range(0,1000000000)) limits.cells=many",
        "seed=range(11) limits={cells:10}",
    ],
)
def test_a_vast_range_is_counted_and_not_listed(arguments):
    message = refusal(*shlex.split(arguments))
    assert "limits.cells" in message and arguments.split()[0] in message


def test_a_range_may_have_as_many_values_as_the_limit_and_needs_a_step():
    assert len(grid("seed=shuffle(range(0,30,3)) horizons=[10] limits.cells=10")[0]) == 10
    assert "a step other than 0" in refusal("gamma=range(0.1,1,0.0)")


@pytest.mark.parametrize("brackets", [("[", "]"), ("{a:", "}"), ("${", "}"), ("int(", ")")])
def test_deep_nesting_on_the_command_line_is_refused(brackets):
    assert "seed is nested too deeply" in refusal(f"seed={brackets[0] * 100}1{brackets[1] * 100}")


def test_deep_nesting_in_a_file_or_a_keyword_is_refused(folder):
    (folder / "deep.yaml").write_text(f"defaults: [config, _self_]\nseed: {'[' * 100}1{']' * 100}")
    assert "nested too deeply" in refusal("-cd", ".", "-cn", "deep")
    deep = functools.reduce(lambda inner, _: [inner], range(5000), 1)
    assert "horizons is nested too deeply" in refusal(horizons=deep)
    assert "seed=range(0, 1000000000) has more values" in refusal(seed=range(10**9))
    assert "limits.cells" in refusal(horizons=range(10**30))


@pytest.mark.parametrize(
    ("word", "ending"),
    [
        (f"policy={LONG}", "uniform."),
        (f"{LONG}=1", "backend."),
        (f"seed=[{NUMBERS}", '".'),
        (f"+policy.mine=[{NUMBERS}]", "beta."),
        (f"policy='{'a b ' * 5000}'", "uniform."),
    ],
    ids=["choice", "key", "syntax", "list", "words"],
)
def test_a_long_value_is_cut_and_what_is_allowed_stays(word, ending):
    assert refusal(word).endswith(ending)


def test_many_bad_cells_are_counted():
    assert "and 96 more: d=0" in refusal("seed=range(100)", "d=0,1", "horizons=[10]")
    assert len(abridged("line\n" * 1000).splitlines()) < 45


def test_a_number_of_thousands_of_digits_is_refused_by_its_key():
    message = refusal("seed=" + "9" * 5000)
    assert re.fullmatch(r"seed=9+\.\.\. is not allowed: a number may have 4300 digits\.", message)
