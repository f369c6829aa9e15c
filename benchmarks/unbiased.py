"""Whether the control moves mean regret, with the right prediction and with a wrong one."""

from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from unittest import mock

import numpy as np

from benchmarks.precision import CASES, TOP, simulation
from dashboards.display import TextTable, as_text
from fucbcore.engines.control import Control
from fucbcore.laws import Array
from fucbcore.simulation import Engine

REPLICATIONS, CHUNK = 1000, 50
_RIGHT = Control.predicted_pulls


def back_to_front(control: Control, theta: Array, expected: Array) -> Array:
    """It takes the worst arm for the best, and has thrice too many subjects."""
    return 3 * _RIGHT(control, 1 - theta, expected)


def _regrets(case: str, first: int) -> Array:
    """Uncontrolled, controlled and wrongly controlled, on the same subjects in two bins."""

    def regrets(control: bool) -> list[float]:
        run = simulation(case, Engine(max_bins=2, control=control))
        return [run.replicate(TOP, k, 0).regret for k in range(first, first + CHUNK)]

    plain, right = regrets(False), regrets(True)
    with mock.patch.object(Control, "predicted_pulls", back_to_front):
        return np.array([plain, right, regrets(True)])


def main() -> None:
    rows, firsts = [], range(0, REPLICATIONS, CHUNK)
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        for case in CASES:
            plain, *others = np.hstack(list(pool.map(_regrets, [case] * len(firsts), firsts)))
            differences = 100 * (others - plain) / plain.mean()
            errors = differences.std(axis=1, ddof=1) / REPLICATIONS**0.5
            pairs = zip(differences.mean(axis=1), errors, strict=True)
            rows.append([case, *(f"{mean:+.2f} ± {error:.2f}" for mean, error in pairs)])
    header = "% from the uncontrolled mean", "right prediction", "wrong prediction"
    print(as_text(TextTable(header, rows, (1, 2))))
