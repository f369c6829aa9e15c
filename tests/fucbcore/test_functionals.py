"""One contract, run over every functional."""

import itertools
from decimal import Decimal

import numpy as np
import pytest
from scipy import integrate, optimize

from fucbcore import Allocator, InvalidInput, families, partitions
from fucbcore import functionals as fn
from fucbcore.base.errors import Unsupported
from fucbcore.families.value_curve import ValueCurve
from tests.fucbcore import plain
from tests.fucbcore.catalogue import IDS, VARIANTS, is_defined, make

every_functional = pytest.mark.parametrize(("name", "keys"), VARIANTS, ids=IDS)
SUPPORTS = [(0, 1), (1, 4), (-5, 20), (1e9, 1e9 + 1)]


def running_values(functional, sample):
    allocator = Allocator(functional, partitions.Single())
    for outcome in sample:
        allocator.observe(0.5, 0, outcome)
        yield allocator.bins()[0].estimates[0]


def unit_samples(rng):
    yield from ([0.3], [0.0] * 5, [1.0] * 3)
    yield rng.random(40)
    yield rng.integers(0, 4, 40) / 4


@every_functional
def test_updates_and_direct_values_equal_the_definition(name, keys):
    for low, high in SUPPORTS:
        functional = make(name, keys, (low, high))
        if not is_defined(functional):
            continue
        # Values as small as 1e-20 must be right too, so errors are measured against their range.
        spread = [
            plain.value(functional, s, Decimal)
            for s in ([low], [high], [low, high], [low] * 9 + [high])
        ]
        scale = float(max(spread) - min(spread)) or 1.0
        for unit in unit_samples(np.random.default_rng(1)):
            sample = low + (high - low) * np.array(unit)
            running = list(running_values(make(name, keys, (low, high), lipschitz=1), sample))
            for size in {1, min(2, len(sample)), min(7, len(sample)), len(sample)}:
                exact = float(plain.value(functional, sample[:size], Decimal))
                expected = pytest.approx(exact, rel=2e-15, abs=1e-10 * scale)
                assert running[size - 1] == expected
                assert functional(sample[:size]) == expected


@pytest.mark.parametrize("name", ["GiniWelfare", "CVaR", "Quantile", "Schutz", "Sen"])
@pytest.mark.parametrize("order", ["random", "ascending", "descending", "tied", "constant"])
def test_updates_stay_exact_in_a_deep_tree(name, order):
    sample = np.random.default_rng(2).random(40_000)
    sample = {
        "random": sample,
        "ascending": np.sort(sample),
        "descending": np.sort(sample)[::-1],
        "tied": np.round(sample * 3) / 3,
        "constant": np.full(sample.size, 0.25),
    }[order]
    functional = make(name, {}, (0, 1))
    allocator = Allocator(functional, partitions.Single())
    chosen = allocator.replay(np.zeros(sample.size), np.column_stack([sample, sample]))
    expected = [plain.value(functional, sample[chosen == arm]) for arm in range(2)]
    assert allocator.bins()[0].estimates == pytest.approx(expected, abs=1e-10)


def random_pair(rng, grid, needs_floor, needs_ceiling):
    """Weights of a law in the functional's domain, and of any law, near it or not."""
    inside = rng.dirichlet(np.full(grid.size, rng.choice([0.003, 0.05, 1])))
    if needs_ceiling:
        inside = np.full(grid.size, 1 / grid.size) * rng.uniform(0.6, 1.4, 20).repeat(
            grid.size // 20
        )
    elif needs_floor:
        inside = 0.78 * inside + 0.22 / grid.size
    other = rng.dirichlet(np.full(grid.size, 0.01))
    other[rng.choice([0, -1])] += rng.choice([0, 5])
    share = rng.choice([0.02, 0.2, 1])
    inside /= inside.sum()
    return inside, (1 - share) * inside + share * other / other.sum()


@every_functional
def test_lipschitz_constant_holds_on_random_laws(name, keys):
    rng, checked = np.random.default_rng(3), 0
    size = 60 if name == "UFunctional" else 2000
    for support in SUPPORTS[:3]:
        functional = make(name, keys, support)
        if not (is_defined(functional) and functional.has_valid_lipschitz):
            continue
        grid = np.linspace(*support, size)
        for _ in range(100):
            f, g = random_pair(
                rng, grid, hasattr(functional, "min_density"), hasattr(functional, "max_density")
            )
            if f @ grid < (getattr(functional, "min_mean", None) or -np.inf):
                continue
            # A grid stands in for a density to within one step.
            slack = (
                2 / size if name in ("Quantile", "WinsorizedMean", "RelativeHeadcount") else 1e-12
            )
            distance = np.abs(np.cumsum(f - g)).max() + slack
            assert (
                abs(functional.score(grid, f) - functional.score(grid, g))
                <= functional.lipschitz * distance
            )
            checked += 1
    assert checked >= 50


@pytest.mark.parametrize(
    ("functional", "constant"),
    [
        (fn.Mean(support=(-5, 20)), 25),
        (fn.Moment(order=2, support=(-1, 2)), 5),
        (fn.MeanVariance(aversion=2), 3),
        (fn.Quantile(min_density=0.5), 2),
        (fn.CVaR(level=0.25), 4),
        (fn.TrimmedMean(lower=0.1, upper=0.2), 1 / 0.7),
        (fn.WinsorizedMean(lower=0.1, upper=0.2, min_density=0.5), 1.6),
        (fn.LFunctional(weight=lambda u: 6 * u * (1 - u)), 1.5),
        (fn.UFunctional(kernel="max_of_three"), 3),
        (fn.GiniWelfare(), 2),
        (fn.Gini(min_mean=0.25), 4),
        (fn.Theil(support=(1, 4)), 4 * np.log(4) - 3),
        (fn.MeanLogDeviation(support=(1, 4)), 3 - np.log(4)),
        (fn.Entropy(order=3, support=(1, 4)), 13.5),
        (fn.Entropy(order=0.5, min_mean=0.25), 24),
        (fn.AtkinsonWelfare(aversion=2, support=(1, 4)), 12),
        (fn.Atkinson(aversion=0.5, support=(1, 4)), 1),
        (fn.Kolm(kappa=1), np.e - 2),
        (fn.FGT(line=2.5, power=2, support=(1, 4)), 0.36),
        (fn.Sen(line=0.5), 2),
        (fn.Gini(lipschitz=7), 7),
    ],
)
def test_lipschitz_constant_has_its_closed_form(functional, constant):
    assert functional.lipschitz == pytest.approx(constant)


def integrated(f, theta):
    """T by adaptive quadrature, for the beta family on [1, 4]."""

    def cdf(y):
        z = (y - 1) / 3
        return 0.1 * z + 0.9 * (theta * z**8 + (1 - theta) * (1 - (1 - z) ** 8))

    def over(integrand, top=4):
        return integrate.quad(integrand, 1, top, epsabs=1e-11)[0]

    def expect(term, top=4):
        def density(z):
            return (0.1 + 7.2 * (theta * z**7 + (1 - theta) * (1 - z) ** 7)) / 3

        return over(lambda y: term(y) * density((y - 1) / 3), top)

    def quantile(share):
        return optimize.brentq(lambda y: cdf(y) - share, 1, 4, xtol=1e-13)

    def below(share):
        return expect(lambda y: y, quantile(share))

    def entropy(c):
        special = {0: lambda r: -np.log(r), 1: lambda r: r * np.log(r)}
        return expect(lambda y: special.get(c, lambda r: (r**c - 1) / (c * (c - 1)))(y / mean))

    def equivalent(power):
        return expect(lambda y: y**power) ** (1 / power) if power else np.exp(expect(np.log))

    mean = expect(lambda y: y)
    variance, gini = expect(lambda y: (y - mean) ** 2), over(lambda y: cdf(y) * (1 - cdf(y)))
    schutz, middle = over(cdf, mean), below(0.9) - below(0.1)
    return {
        "Mean": lambda: mean,
        "Moment": lambda: expect(lambda y: y**f.order),
        "Variance": lambda: variance,
        "MeanVariance": lambda: mean - f.aversion * variance,
        "Quantile": lambda: quantile(f.level),
        "CVaR": lambda: below(f.level) / f.level,
        "TrimmedMean": lambda: middle / 0.8,
        "WinsorizedMean": lambda: middle + 0.1 * (quantile(0.1) + quantile(0.9)),
        "LFunctional": lambda: 1 + over(lambda y: (1 - cdf(y)) ** 3),
        "UFunctional": lambda: (
            mean + gini if f.degree == 2 else 1 + over(lambda y: (1 - cdf(y)) ** 3)
        ),
        "AbsoluteGini": lambda: gini,
        "GiniMeanDifference": lambda: 2 * gini,
        "Gini": lambda: gini / mean,
        "GiniWelfare": lambda: mean - gini,
        "AbsoluteSchutz": lambda: schutz,
        "Schutz": lambda: schutz / mean,
        "SchutzWelfare": lambda: mean - schutz,
        "Lorenz": lambda: below(f.level) / mean,
        **dict.fromkeys(["Entropy", "Theil", "MeanLogDeviation"], lambda: entropy(f.order)),
        "Atkinson": lambda: 1 - equivalent(1 - f.aversion) / mean,
        "AtkinsonWelfare": lambda: equivalent(1 - f.aversion),
        "Kolm": lambda: mean + np.log(expect(lambda y: np.exp(-f.kappa * y))) / f.kappa,
        "KolmWelfare": lambda: -np.log(expect(lambda y: np.exp(-f.kappa * y))) / f.kappa,
        "Headcount": lambda: cdf(f.line),
        "RelativeHeadcount": lambda: cdf(f.fraction * mean),
        "FGT": lambda: expect(lambda y: (1 - y / f.line) ** f.power, f.line),
        "Sen": lambda: over(lambda y: 2 * cdf(y) - cdf(y) ** 2 / cdf(f.line), f.line) / f.line,
    }[f.name]()


@every_functional
def test_true_values_agree_with_quadrature(name, keys):
    functional, family = make(name, keys, (1, 4)), families.Beta(support=(1, 4))
    curve = ValueCurve(functional, family)
    for theta in (0.3137, 0.52, 0.8881):
        expected = pytest.approx(integrated(functional, theta), abs=1e-6)
        assert functional.of_law(family.law(theta)) == expected
        assert functional.from_score(curve(theta)) == expected


@every_functional
def test_value_of_a_discrete_law_is_that_of_a_matching_sample(name, keys):
    functional, family = make(name, keys, (1, 4)), families.Discrete(levels=4, support=(1, 4))
    expected = plain.value(functional, [1, 2, 2, 2, 3, 3, 3, 4])
    assert functional.of_law(family.law(0.5)) == pytest.approx(expected, abs=1e-10)


@every_functional
def test_a_monotone_functional_never_loses_from_a_higher_outcome(name, keys):
    functional, rng = make(name, keys, (1, 4)), np.random.default_rng(4)
    assert functional.higher_is_better == (name not in plain.MINIMISED)
    for _ in range(50 * functional.monotone):
        sample = rng.uniform(1, 4, 6)
        raised = np.append(sample[1:], rng.uniform(sample[0], 4))
        assert functional.sign * (functional(raised) - functional(sample)) >= -1e-12


def test_quantile_rank_survives_rounding():
    assert fn.Quantile(level=0.07)(np.arange(1, 101)) == 7


def test_a_users_weight_with_jumps_gives_the_trimmed_mean():
    sample = np.random.default_rng(5).uniform(-5, 20, 37)
    own = fn.LFunctional(weight=lambda u: (0.1 <= u <= 0.8) / 0.7, support=(-5, 20))
    trimmed = fn.TrimmedMean(lower=0.1, upper=0.2, support=(-5, 20))
    assert own(sample) == pytest.approx(trimmed(sample), abs=1e-10)
    assert own.lipschitz == pytest.approx(trimmed.lipschitz)


def test_a_users_kernels_are_not_mixed_up():
    sample = np.random.default_rng(6).random(9)
    for kernel in (
        lambda x, y: (x - y) ** 2 / 2,
        lambda x, y: abs(x - y),
        lambda x, y, z: x * y * z,
    ):
        functional = fn.UFunctional(kernel=kernel, variation=1)
        tuples = itertools.product(sample, repeat=functional.degree)
        expected = pytest.approx(np.mean([kernel(*values) for values in tuples]))
        assert functional(sample) == expected
        assert list(running_values(functional, sample))[-1] == expected


# Printed by R's ineq 0.2-13, PySAL's inequality, Haughton and Khandker's Handbook on Poverty and
# Inequality (World Bank, 2009, pages 70 and 72), and the World Bank's wbpip.
INCOMES = [541, 1463, 2445, 3438, 4437, 5401, 6392, 8304, 11904, 22261]
OTHER_INCOMES = [841, 2063, 2445, 3438, 4437, 5401, 6392, 8304, 11304, 21961]


@pytest.mark.parametrize(
    ("functional", "sample", "printed", "tolerance"),
    [
        (fn.Gini(), INCOMES, 0.4620911, 5e-8),
        (fn.Gini(), [2] * 5 + [18] * 5, 0.4444444 * 9 / 10, 5e-8),
        (fn.Atkinson(aversion=0.5), INCOMES, 0.1796591, 5e-8),
        (fn.FGT(line=2000, power=0), INCOMES, 0.2, 1e-12),
        (fn.Headcount(line=2000), OTHER_INCOMES, 0.1, 1e-12),
        (fn.Atkinson(aversion=0.5), [10, 20, 30, 40, 50], 0.06315, 1e-5),
        (fn.Atkinson(aversion=1), [10, 20, 30, 40, 50], 0.1316096, 1e-5),
        (fn.AtkinsonWelfare(aversion=0.5), [10, 20, 30, 40, 50], 28.105398233, 1e-5),
        (fn.AtkinsonWelfare(aversion=1), [10, 20, 30, 40, 50], 26.0517108, 1e-5),
        (fn.Schutz(), [1000, 2000, 1500, 3000, 2500], 0.15, 1e-9),
        (fn.FGT(line=125, power=1), [100, 110, 150, 160], 0.08, 1e-12),
        (fn.FGT(line=125, power=2), [100, 110, 150, 160], 0.0136, 1e-12),
        (fn.FGT(line=12, power=1), [0] * 10, 1, 1e-12),
        (fn.FGT(line=15, power=1), range(21, 31), 0, 1e-12),
    ],
)
def test_published_values(functional, sample, printed, tolerance):
    assert functional(list(sample)) == pytest.approx(printed, abs=tolerance)


@pytest.mark.parametrize(
    ("functional", "reason"),
    [
        (fn.Quantile(), "density floor"),
        (fn.Theil(), "positive lower end"),
        (fn.Gini(), "mean floor"),
        (fn.RelativeHeadcount(), "bounded density"),
    ],
)
def test_a_missing_constant_is_explained_and_the_value_still_works(functional, reason):
    assert functional([0.2, 0.5, 0.9]) == pytest.approx(plain.value(functional, [0.2, 0.5, 0.9]))
    with pytest.raises(Unsupported, match=reason):
        _ = functional.lipschitz


@pytest.mark.parametrize("sample", [[], [0.1, np.nan], [[0.1]], ["a"], None])
def test_a_bad_sample_is_refused(sample):
    with pytest.raises(InvalidInput, match="sample="):
        fn.Mean()(sample)


@pytest.mark.parametrize("name", ["Quantile", "CVaR", "WinsorizedMean"])
def test_every_update_is_exact_while_the_quantiles_drift_and_jump(name):
    rng = np.random.default_rng(7)
    phases = [
        rng.random(700) / 2,
        0.5 + rng.random(900) / 2,
        np.zeros(1500),
        rng.integers(0, 3, 900) / 2,
    ]
    sample, functional = np.concatenate(phases), make(name, {}, (0, 1))
    expected = [functional(sample[: size + 1]) for size in range(sample.size)]
    assert list(running_values(functional, sample)) == pytest.approx(expected, abs=1e-12)
