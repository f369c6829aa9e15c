"""A support that is far wider than the outcomes changes no functional's value."""

import numpy as np
import pytest

from fucbcore import Allocator, InvalidInput, partitions, policies
from fucbcore import functionals as fn
from tests.fucbcore import catalogue

Y = np.random.default_rng(0).uniform(3, 7, 400)


def running_and_weighted(functional):
    allocator = Allocator(functional, partitions.Single(), policy=policies.Uniform())
    for y in Y:
        allocator.observe([0.5], 0, y)
    weighted = functional.score(np.sort(Y), np.ones(len(Y)))
    return [allocator.bins()[0].estimates[0], functional.from_score(weighted)]


@pytest.mark.parametrize(("name", "keys"), catalogue.VARIANTS, ids=catalogue.IDS)
def test_every_functional(name, keys):
    cls = getattr(fn, name)
    keys = keys | ({"line": 5} if "line" in cls.__dataclass_fields__ else {})
    expected = cls(support=(3, 7), **keys)(Y)
    for support in [(1, 1e8), (-1e8, 1e8)]:
        functional = cls(support=support, **keys)
        if catalogue.is_defined(functional) and not (name.startswith("Kolm") and support[0] < 0):
            assert running_and_weighted(functional) == pytest.approx([expected] * 2, rel=1e-5)


def test_closed_forms():
    variance = running_and_weighted(fn.Variance(support=(-1e8, 1e8)))
    assert variance == pytest.approx([Y.var()] * 2, rel=1e-7)
    entropy = running_and_weighted(fn.Entropy(order=2, support=(0, 1e12)))
    assert entropy == pytest.approx([Y.var() / Y.mean() ** 2 / 2] * 2, rel=1e-10)


def test_kolm_is_refused_where_some_of_its_terms_underflow():
    with pytest.raises(InvalidInput, match="not finite"):
        fn.KolmWelfare(support=(-702, 10)).score(np.sort(Y), np.ones(len(Y)))


def test_a_subclass_of_the_variance_keeps_its_own_formula():
    class SecondMoment(fn.Variance):
        @staticmethod
        def finish(first, second, p):
            return second

    found = running_and_weighted(SecondMoment(support=(0, 9)))
    assert found == pytest.approx([np.mean(Y**2)] * 2)
