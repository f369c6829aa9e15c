"""Textbook versions of the functionals and policies. They share no code with the package."""

import itertools
import math
from decimal import Decimal, localcontext
from fractions import Fraction


def value(functional, sample, number=float):
    """The plug-in value. `number=Decimal` evaluates it with 60 digits."""
    with localcontext(prec=60):
        return _value(functional, sorted(number(float(y)) for y in sample), number)


def _value(f, ys, number):
    ln, exp = (math.log, math.exp) if number is float else (Decimal.ln, Decimal.exp)
    m, one = len(ys), number(1)
    mean = sum(ys) / m

    def own(key):
        return number(str(getattr(f, key)))

    def average(term):
        return sum((term(y) for y in ys), number(0)) / m

    def quantile(share):
        return ys[max(math.ceil(Fraction(str(share)) * m), 1) - 1]

    def integral(share):
        return sum(y * min(max(share * m - i, 0), 1) for i, y in enumerate(ys)) / m

    def gini():
        return sum((2 * i + 1 - m) * y for i, y in enumerate(ys)) / m**2

    def schutz():
        return average(lambda y: abs(y - mean)) / 2

    def relative(amount):
        return amount / mean if mean else 0 * one

    def equivalent():
        power = 1 - own("aversion")
        return average(lambda y: y**power) ** (1 / power) if power else exp(average(ln))

    def entropy():
        c = own("order")
        if not mean:
            return 0 * one
        if c == 0:
            return -average(lambda y: ln(y / mean))
        if c == 1:
            return average(lambda y: y / mean * ln(y / mean) if y else 0)
        return (average(lambda y: (y / mean) ** c) - 1) / (c * (c - 1))

    def kolm():
        return ys[0] - ln(average(lambda y: exp(-own("kappa") * (y - ys[0])))) / own("kappa")

    def sen():
        poor, line = [y for y in ys if y <= number(f.line)], number(f.line)
        weighted = sum((line - y) * (2 * (len(poor) - i) - 1) for i, y in enumerate(poor))
        return weighted / (m * len(poor) * line) if poor else 0 * one

    def weighted_quantiles():
        def antiderivative(u):
            return sum(number(c) * u ** (k + 1) / (k + 1) for k, c in enumerate(f.weight))

        steps = [antiderivative(one * i / m) for i in range(m + 1)]
        return sum(y * (b - a) for y, (a, b) in zip(ys, itertools.pairwise(steps), strict=True))

    def extreme():
        k, order = (2 if "two" in f.kernel else 3), (ys if "max" in f.kernel else ys[::-1])
        return sum(y * ((i + 1) ** k - i**k) for i, y in enumerate(order)) / m**k

    def middle():
        return integral(1 - own("upper")) - integral(own("lower"))

    def gap_power(y):
        return (1 - y / number(f.line)) ** own("power") if y < number(f.line) else 0

    return {
        "Mean": lambda: mean,
        "Moment": lambda: average(lambda y: y ** own("order")),
        "Variance": lambda: average(lambda y: (y - mean) ** 2),
        "MeanVariance": lambda: mean - own("aversion") * average(lambda y: (y - mean) ** 2),
        "Quantile": lambda: quantile(f.level),
        "CVaR": lambda: integral(own("level")) / own("level"),
        "TrimmedMean": lambda: middle() / (1 - own("lower") - own("upper")),
        "WinsorizedMean": lambda: (
            middle()
            + own("lower") * quantile(f.lower)
            + own("upper") * quantile(1 - Fraction(str(f.upper)))
        ),
        "LFunctional": weighted_quantiles,
        "UFunctional": extreme,
        "AbsoluteGini": gini,
        "GiniMeanDifference": lambda: 2 * gini(),
        "Gini": lambda: relative(gini()),
        "GiniWelfare": lambda: mean - gini(),
        "AbsoluteSchutz": schutz,
        "Schutz": lambda: relative(schutz()),
        "SchutzWelfare": lambda: mean - schutz(),
        "Lorenz": lambda: integral(own("level")) / mean if mean else own("level"),
        "Entropy": entropy,
        "Theil": entropy,
        "MeanLogDeviation": entropy,
        "Atkinson": lambda: relative(mean - equivalent()),
        "AtkinsonWelfare": equivalent,
        "Kolm": lambda: mean - kolm(),
        "KolmWelfare": kolm,
        "Headcount": lambda: average(lambda y: one * (y <= number(f.line))),
        "RelativeHeadcount": lambda: average(lambda y: one * (y <= own("fraction") * mean)),
        "FGT": lambda: average(gap_power),
        "Sen": sen,
    }[type(f).__name__]()


MINIMISED = {
    "Variance", "AbsoluteGini", "GiniMeanDifference", "Gini", "AbsoluteSchutz", "Schutz", "Entropy",
    "Theil", "MeanLogDeviation", "Atkinson", "Kolm", "Headcount", "RelativeHeadcount", "FGT", "Sen",
}  # fmt: skip


class Bin:
    """One bin's history. Subclasses say which arm follows the first round."""

    def __init__(self, functional, arms, number=float):
        self.functional, self.arms, self.number = functional, range(arms), number
        self.samples, self.assigned, self.estimates = (
            [[] for _ in self.arms],
            [0] * arms,
            [0] * arms,
        )

    def assign(self):
        self.arrivals = sum(self.assigned) + 1
        arm = self.choose() if all(self.samples) else self.assigned.index(min(self.assigned))
        self.assigned[arm] += 1
        return arm

    def observe(self, arm, outcome):
        self.samples[arm].append(outcome)
        sign = -1 if type(self.functional).__name__ in MINIMISED else 1
        self.estimates[arm] = sign * float(value(self.functional, self.samples[arm], self.number))

    def choose(self):
        indices = [self.index(arm, len(self.samples[arm])) for arm in self.arms]
        # The inequality of one outcome is 0 for every arm, but for the rounding of these formulas.
        return next(arm for arm in self.arms if indices[arm] >= max(indices) - 1e-15)


class FUCB(Bin):
    beta = 2 + math.sqrt(2)

    def index(self, arm, pulls):
        width = math.sqrt(self.beta * math.log(self.arrivals) / (2 * pulls))
        return self.estimates[arm] + self.functional.lipschitz * width


class FAMOSS(Bin):
    def index(self, arm, pulls):
        surplus = max(0, math.log((self.arrivals - 1) / (len(self.arms) * pulls)))
        return self.estimates[arm] + self.functional.lipschitz * math.sqrt(surplus / 3.99 / pulls)


class BandUCB(Bin):
    """For the mean and CVaR on [0, 1]: both average the lowest share of the shifted law."""

    def __init__(self, *arguments, refresh):
        super().__init__(*arguments)
        self.refresh, self.kept = refresh, {}

    def index(self, arm, pulls):
        if arm not in self.kept or self.arrivals - self.kept[arm][0] >= self.refresh * pulls:
            share = getattr(self.functional, "level", 1)
            start = min(math.sqrt(2.01 * math.log(self.arrivals) / (2 * pulls)), 1)
            pieces = [
                (y, i / pulls, (i + 1) / pulls) for i, y in enumerate(sorted(self.samples[arm]))
            ]
            overlaps = (
                y * max(min(b, start + share) - max(a, start), 0)
                for y, a, b in [*pieces, (1, 1, 2)]
            )
            self.kept[arm] = self.arrivals, round(sum(overlaps) / share, 12)
        return self.kept[arm][1]


class ExploreCommit(Bin):
    def __init__(self, *arguments, pulls):
        super().__init__(*arguments)
        self.pulls, self.committed = pulls, None

    def choose(self):
        if self.arrivals <= self.pulls * len(self.arms):
            return (self.arrivals - 1) % len(self.arms)
        if self.committed is None:
            self.committed = self.estimates.index(max(self.estimates))
        return self.committed


class Elimination(Bin):
    def __init__(self, *arguments, horizon, threshold):
        super().__init__(*arguments)
        self.horizon, self.threshold = horizon, threshold
        self.active, self.round, self.rounds_done = list(self.arms), [], 0

    def choose(self):
        if not self.round:
            self.rounds_done += 1
            radius = 2 * math.sqrt(
                2 * max(1, math.log(self.horizon / self.rounds_done)) / self.rounds_done
            )
            cutoff = max(self.estimates[arm] for arm in self.active)
            cutoff -= self.threshold * self.functional.lipschitz * radius
            self.active = [arm for arm in self.active if self.estimates[arm] >= cutoff]
            self.round = list(self.active)
        return self.round.pop(0)


def run(new_bin, xs, ys, per_axis, delay=0, batch=1):
    """The arms that a policy assigns, with one `new_bin()` for each cube."""
    bins, chosen, waiting = {}, [], []
    for subject, (x, outcomes) in enumerate(zip(xs, ys, strict=True)):
        while waiting and waiting[0][0] <= subject:
            _, earlier, arm, outcome = waiting.pop(0)
            earlier.observe(arm, outcome)
        key = tuple(min(int(coordinate * per_axis), per_axis - 1) for coordinate in x)
        if key not in bins:
            bins[key] = new_bin()
        chosen.append(arm := bins[key].assign())
        waiting.append(((subject // batch + 1) * batch + delay, bins[key], arm, outcomes[arm]))
    return chosen
