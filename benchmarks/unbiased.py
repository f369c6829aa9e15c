"""Whether the control moves mean regret, with the right prediction and with wrong ones."""

from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from unittest import mock

import numpy as np

from benchmarks.precision import CASES, simulation
from dashboards.text.display import TextTable, as_text
from fucbcore.base.arrays import Array
from fucbcore.engines.binwise.control import Control
from fucbcore.simulation import Engine

HORIZON, BINS, REPLICATIONS, CHUNK = 10**6, 8, 1000, 50
_RIGHT = Control.predicted_pulls


def back_to_front(control: Control, theta: Array, expected: Array) -> Array:
    """It takes the worst arm for the best, and has thrice too many subjects."""
    return 3 * _RIGHT(control, 1 - theta, expected)


def too_close(control: Control, theta: Array, expected: Array) -> Array:
    """It takes the arms for half as far apart as they are."""
    return _RIGHT(control, 0.25 + theta / 2, expected)


def _regrets(case: str, first: int) -> Array:
    """Uncontrolled, and then under each prediction, on the same subjects."""

    def regrets(control: bool) -> list[float]:
        run = simulation(case, Engine(max_bins=BINS, control=control))
        return [run.replicate(HORIZON, k, 0).regret for k in range(first, first + CHUNK)]

    rows = [regrets(False)]
    for prediction in (_RIGHT, too_close, back_to_front):
        with mock.patch.object(Control, "predicted_pulls", prediction):
            rows.append(regrets(True))
    return np.array(rows)


def main() -> None:
    rows, firsts = [], range(0, REPLICATIONS, CHUNK)
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        for case in CASES:
            plain, *others = np.hstack(list(pool.map(_regrets, [case] * len(firsts), firsts)))
            differences = 100 * (others - plain) / plain.mean()
            errors = differences.std(axis=1, ddof=1) / REPLICATIONS**0.5
            pairs = zip(differences.mean(axis=1), errors, strict=True)
            rows.append([case, *(f"{mean:+.2f} ± {error:.2f}" for mean, error in pairs)])
    header = "% from the uncontrolled mean", "right prediction", "half the gaps", "back to front"
    print(as_text(TextTable(header, rows, (1, 2, 3))))
