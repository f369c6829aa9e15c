"""Every functional, in the settings that the contract tests run over."""

from fucbcore import functionals as fn
from fucbcore import partitions, policies
from fucbcore.base.errors import Unsupported
from fucbcore.populations.synthetic import Synthetic
from fucbcore.scenarios import Crossing
from fucbcore.simulation import Engine, Simulation

BASES = {"Functional", "SumFunctional", "OrderFunctional"}
VARIANTS = [(name, {}) for name in fn.__all__ if name not in BASES] + [
    ("Moment", {"order": 3}),
    ("Quantile", {"level": 0.07}),
    ("Entropy", {"order": 2}),
    ("Entropy", {"order": 3}),
    ("Entropy", {"order": -1}),
    ("Atkinson", {"aversion": 1}),
    ("Atkinson", {"aversion": 2}),
    ("AtkinsonWelfare", {"aversion": 1}),
    ("AtkinsonWelfare", {"aversion": 2}),
    ("FGT", {"power": 2}),
    ("UFunctional", {"kernel": "min_of_three"}),
]
IDS = [name + "".join(f"-{value}" for value in keys.values()) for name, keys in VARIANTS]


def make(name, keys, support, **extra):
    """The functional, for laws with a density between 0.2 and 3 and a mean in the upper 90%."""
    low, width = support[0], support[1] - support[0]
    facts = {
        "min_density": 0.2 / width,
        "max_density": 3 / width,
        "min_mean": low + 0.1 * width if low >= 0 else None,
        "line": low + 0.4 * width,
        "kappa": 2 / width,
    }
    cls = getattr(fn, name)
    known = {key: value for key, value in facts.items() if key in cls.__dataclass_fields__}
    return cls(support=support, **(known | keys | extra))


def is_defined(functional):
    try:
        functional.check_outcomes(*functional.support)
    except Unsupported:
        return False
    return True


def simulation(
    functional,
    family,
    *,
    scenario=None,
    policy=None,
    partition=None,
    engine="auto",
    max_bins=None,
    delay=0,
    batch=1,
    target=None,
    **model,
):
    return Simulation(
        population=Synthetic(
            functional=functional, family=family, scenario=scenario or Crossing(), **model
        ),
        policy=policy or policies.FUCB(),
        partition=partition or partitions.Cubic(),
        engine=Engine(kind=engine, max_bins=max_bins),
        delay=delay,
        batch=batch,
        target=target,
    )
