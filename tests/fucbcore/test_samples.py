"""Weights, masks and arrays as arguments."""

import numpy as np
import pytest

from fucbcore import Allocator, InvalidInput, covariates, families, partitions
from fucbcore import functionals as fn

ABSTRACT = ("Functional", "OrderFunctional", "SumFunctional")


@pytest.mark.parametrize("name", [name for name in fn.__all__ if name not in ABSTRACT])
def test_whole_weights_repeat_values_and_masks_drop_them(name):
    rng, functional = np.random.default_rng(0), getattr(fn, name)()
    values, counts = rng.uniform(0.1, 1, 30), rng.integers(0, 4, 30)
    repeated = functional(values.repeat(counts))
    assert functional(values, weights=counts) == pytest.approx(repeated, rel=1e-9)
    assert functional(list(values), weights=1e-200 * counts) == pytest.approx(repeated, rel=1e-9)
    masked = np.ma.array(np.where(counts > 0, values, -99), mask=counts == 0)
    assert functional(masked) == functional(values[counts > 0])
    assert functional(masked, weights=counts + 5 * masked.mask) == pytest.approx(repeated, rel=1e-9)


@pytest.mark.parametrize("weights", [[1], [1, -1], [0, 0], [1, np.nan], [1, np.inf], "ab", 2])
def test_bad_weights_are_refused(weights):
    with pytest.raises(InvalidInput, match=r"weights=.*2 finite numbers"):
        fn.Mean()([1, 2], weights=weights)


def test_what_is_all_masked_or_a_masked_outcome_is_refused():
    with pytest.raises(InvalidInput, match="sample="):
        fn.Mean()(np.ma.masked_all(3))
    allocator, row = Allocator(fn.Mean(), partitions.Single()), np.ma.masked_equal([0.5, 0], 0)
    for call, arguments in [
        (allocator.observe, ([0.5], 0, np.ma.masked)),
        (allocator.assign, (row,)),
        (allocator.replay, ([0.5], row[None])),
        (allocator.replay, ([0.5], [row])),
    ]:
        with pytest.raises(InvalidInput, match="=nan"):
            call(*arguments)
    assert not allocator.log


@pytest.mark.parametrize(
    ("cls", "key", "value"),
    [
        (partitions.Cuts, "points", [0.2, 0.7]),
        (partitions.Cuts, "points", [[0.2], [0.7]]),
        (covariates.Mixed, "levels", [2, 3]),
        (fn.LFunctional, "weight", [2.0, -2.0]),
        (fn.Mean, "support", [1, 4]),
        (families.Income, "zeros", list(families.Income().zeros)),
    ],
)
def test_an_array_serves_for_a_list(cls, key, value):
    assert cls(**{key: np.array(value)}).given_arguments() == cls(**{key: value}).given_arguments()
