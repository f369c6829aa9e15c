import numpy as np
import pytest
from scipy import stats

from fucbcore import InvalidInput, families
from fucbcore import functionals as fn
from fucbcore.families.value_curve import ValueCurve

FAMILIES = [
    getattr(families, name)() for name in families.__all__ if name not in ("Family", "Line")
] + [
    families.Beta(shape=2.5, floor=0, support=(-5, 20)),
    families.Mixture(start=stats.binom(7, 0.3), end=["uniform", {"loc": 2, "scale": 8}]),
]
every_family = pytest.mark.parametrize("family", FAMILIES, ids=lambda family: family.name)


@every_family
def test_draws_follow_the_cdf(family):
    size, thetas = 100_000, np.array([0, 0.3, 1])
    draws = family.draw(np.tile(thetas, (size, 1)), np.random.default_rng(0))
    places = np.union1d(np.linspace(0, 1, 201), family.atoms)
    for sample, theta in zip(draws.T, thetas, strict=True):
        below = (
            np.searchsorted(np.sort(sample), family.support[0] + family.width * places, "right")
            / size
        )
        # By the Dvoretzky-Kiefer-Wolfowitz inequality, chance passes this once in 10,000 times.
        assert np.abs(below - family.unit_cdf(places, theta)).max() < np.sqrt(
            np.log(2e4) / 2 / size
        )
        assert family.support[0] <= sample.min() and sample.max() <= family.support[1]


@every_family
def test_stated_limits_hold(family):
    places, thetas = np.linspace(0, 1, 1001), np.linspace(0, 1, 41)
    cdfs = np.array([family.unit_cdf(places, theta) for theta in thetas])
    densities = np.diff(cdfs, axis=1) * 1000 / family.width
    assert np.abs(np.diff(cdfs, axis=0)).max() * 40 <= family.lipschitz + 1e-9
    assert densities.min() >= (family.domain["min_density"] or 0) - 1e-9
    assert densities.max() <= (family.domain["max_density"] or np.inf) + 1e-9


def test_the_default_family_is_well_separated():
    curve = ValueCurve(fn.GiniWelfare(), families.Beta())
    assert curve(0.9) - curve(0.1) >= 0.5


def test_along_risky_the_mean_rises_while_welfare_falls():
    for functional, direction in ((fn.Mean(), 1), (fn.GiniWelfare(), -1), (fn.CVaR(), -1)):
        assert (direction * np.diff(ValueCurve(functional, families.Risky()).scores) > 0).all()


def test_truncated_normal_is_scipys():
    expected = stats.truncnorm(-0.4 / 0.25, 0.6 / 0.25, loc=0.4, scale=0.25)
    assert fn.Variance().of_law(families.TruncatedNormal().law(0.3)) == pytest.approx(
        expected.var(), abs=1e-8
    )


def test_a_distant_support_keeps_the_gaps():
    near, far = (
        ValueCurve(fn.GiniWelfare(support=s), families.Beta(support=s))
        for s in ((0, 1), (1e9, 1e9 + 1))
    )
    assert far.scores == pytest.approx(near.scores, abs=1e-6)


@pytest.mark.parametrize("law", [["norm"], ["nonsense", 1], ["beta", -1, 2], "beta", ["beta"]])
def test_a_mixture_needs_bounded_laws(law):
    with pytest.raises(InvalidInput, match=r"bounded scipy.stats law"):
        families.Mixture(start=law)


@pytest.mark.parametrize(
    ("law", "mean"),
    [
        (stats.rv_discrete(values=([0, 0.25, 1], [0.2, 0.6, 0.2])), 0.35),
        (stats.rv_discrete(values=([0, 0.25, 1], [0.2, 0.6, 0.2]))(loc=0.5), 0.85),
        (stats.binom(3, 0.5, loc=0.5), 2),
        (stats.randint(0, 9999), 4999),
        (stats.rv_histogram(([1, 0, 3], [0, 1, 2, 3]), density=False), 2),
        (stats.Uniform(a=2, b=3), 2.5),
        (stats.uniform(500, 1e-3), 500.0005),
    ],
)
def test_a_mixture_takes_any_bounded_law_as_it_is(law, mean):
    family = families.Mixture(start=law, end=stats.uniform(0.5, 2 * mean))
    found = fn.Mean(support=family.support).of_law(family.law(0))
    assert found == pytest.approx(mean, abs=2e-7 * family.width)
    drawn = family.draw(np.zeros((40_000, 1)), np.random.default_rng(0))
    assert abs(drawn.mean() - mean) < 4 * drawn.std() / 200
    assert family.support[0] <= drawn.min() and drawn.max() <= family.support[1]


def test_a_mixture_checks_draws_against_the_cdf():
    class Crooked(stats.rv_continuous):
        def _cdf(self, x):
            return x

        def _rvs(self, size=None, random_state=None):
            return random_state.random(size) ** 2

    with pytest.raises(InvalidInput, match=r"do not follow its cdf for `end` \(Crooked\)"):
        families.Mixture(end=Crooked(a=0, b=1))


@pytest.mark.parametrize(
    "laws",
    [
        (stats.truncpareto(2, 1e6), stats.truncpareto(3, 1e6)),
        (stats.truncpareto(1.1, 1e9), stats.uniform(1, 2)),
        (stats.truncnorm(-1e6, 1e6), stats.truncnorm(-1e6, 1e6, loc=1)),
        (stats.truncexpon(3000), stats.bernoulli(0.3)),
    ],
)
def test_a_mixture_of_laws_in_a_sliver_of_their_support(laws):
    family = families.Mixture(start=laws[0], end=laws[1])
    for theta, law in enumerate(laws):
        found = fn.Mean(support=family.support).of_law(family.law(theta))
        assert found == pytest.approx(law.mean(), rel=1e-5, abs=1e-6)
