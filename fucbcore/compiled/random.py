"""Random numbers inside kernels: Blackman and Vigna's xoshiro256++, seeded from NumPy."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from fucbcore.base.arrays import Array
from fucbcore.compiled import elementary
from fucbcore.compiled.cache import device, inline, kernel
from fucbcore.compiled.memory import array_at, copy, part
from fucbcore.compiled.records import LANES, Run

STATE_WORDS = 4 * LANES
_BITS_OF_ONE = 1023 << 52


def new_state(rng: np.random.Generator) -> NDArray[np.uint64]:
    """Return a state for the generators of all lanes, seeded from `rng`."""
    # The words left over keep what `rng` gives next, and so every seed's results, as released.
    return rng.bit_generator.random_raw(STATE_WORDS + LANES)[:STATE_WORDS]


@inline
def _rotate(bits: Any, by: int) -> Any:
    return (bits << np.uint64(by)) | (bits >> np.uint64(64 - by))


@inline
def uniform(state: NDArray[np.uint64], lane: int) -> float:
    """Return the lane's next draw from [0, 1), with 53 random bits."""
    a, b = state[lane], state[lane + LANES]
    c, d = state[lane + 2 * LANES] ^ a, state[lane + 3 * LANES] ^ b
    state[lane], state[lane + LANES] = a ^ d, b ^ c
    state[lane + 2 * LANES], state[lane + 3 * LANES] = c ^ (b << np.uint64(17)), _rotate(d, 45)
    bits = _rotate(a + (d ^ b), 23) + a
    # As (bits >> 11) / 2^53, for which AVX2 has no vector instruction.
    leading = elementary.from_bits(np.int64(bits >> np.uint64(12)) | _BITS_OF_ONE) - 1
    return leading + (2.0**-53 if bits & np.uint64(2**11) else 0.0)


@inline
def next_uniform(run: Run) -> float:
    """Return the run's next draw from [0, 1)."""
    return uniform(run.generators, 0)


@device
def draw_exponentials(run: Run, out: Array) -> None:
    """Fill `out` with standard exponential draws, made a lane's worth at a time."""
    done = 0
    while done < len(out):
        if run.noise_left == 0:
            for lane in range(LANES):
                run.noise[lane] = -elementary.log(1 - uniform(run.generators, lane))
            run.noise_left = LANES
        taken = min(run.noise_left, len(out) - done)
        run.noise_left -= taken
        copy(part(out, done, taken), part(run.noise, run.noise_left, taken))
        done += taken


@inline
def fill_exponential(run: Run, address: int, size: int) -> None:
    """Write `size` standard exponential draws to an address, for plug-ins."""
    draw_exponentials(run, array_at(address, size, np.float64))


@kernel("void(u8[::1], f8[:, ::1])")
def _fill_uniform(state: NDArray[np.uint64], rows: Array) -> None:
    for row in range(len(rows)):
        for lane in range(LANES):
            rows[row, lane] = uniform(state, lane)


def uniforms(size: int, rng: np.random.Generator) -> Array:
    """Return uniform draws as `rng.random(size)` does, but several times as fast for thousands."""
    if size < 2048:
        return rng.random(size)
    rows = np.empty((-(-size // LANES), LANES))
    _fill_uniform(new_state(rng), rows)
    return rows.reshape(-1)[:size]
