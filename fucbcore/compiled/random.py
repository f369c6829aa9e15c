"""Random numbers inside kernels: Blackman and Vigna's xoshiro256++, seeded from NumPy."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from fucbcore.compiled import elementary
from fucbcore.compiled.cache import device, inline, kernel
from fucbcore.compiled.memory import WORD, Pointer, Record, floats, move, unsigned

# Independent generators that step together, so that their loop becomes vector code.
LANES = 64
STATE_WORDS = 4 * LANES


def new_state(rng: np.random.Generator) -> NDArray[np.uint64]:
    """The lanes' state, followed by room for one draw of each."""
    return rng.bit_generator.random_raw(STATE_WORDS + LANES)


@inline
def _rotate(bits: Any, by: int) -> Any:
    return (bits << np.uint64(by)) | (bits >> np.uint64(64 - by))


@inline
def uniform(state: Pointer, lane: int) -> float:
    """The lane's next draw from [0, 1), with 53 random bits."""
    a, b = state[lane], state[lane + LANES]
    c, d = state[lane + 2 * LANES] ^ a, state[lane + 3 * LANES] ^ b
    state[lane], state[lane + LANES] = a ^ d, b ^ c
    state[lane + 2 * LANES], state[lane + 3 * LANES] = c ^ (b << np.uint64(17)), _rotate(d, 45)
    bits = _rotate(a + (d ^ b), 23) + a
    return float(np.int64(bits >> np.uint64(11))) * 2.0**-53


@inline
def next_uniform(run: Record) -> float:
    return uniform(unsigned(run.random), 0)


@device
def fill_exponential(run: Record, address: int, size: int) -> None:
    """Write standard exponential draws, made a lane's worth at a time."""
    state, noise = unsigned(run.random), floats(run.random + STATE_WORDS * WORD)
    done = 0
    while done < size:
        if run.noise_left == 0:
            for lane in range(LANES):
                noise[lane] = -elementary.log(1 - uniform(state, lane))
            run.noise_left = LANES
        taken = min(run.noise_left, size - done)
        run.noise_left -= taken
        move(
            address + done * WORD, run.random + (STATE_WORDS + run.noise_left) * WORD, taken * WORD
        )
        done += taken


@kernel("void(i8, f8[::1])")
def _fill_uniform(state: int, out: NDArray[np.float64]) -> None:
    for start in range(0, out.size, LANES):
        row = floats(out.ctypes.data + start * WORD)
        for lane in range(LANES):
            row[lane] = uniform(unsigned(state), lane)


def uniforms(size: int, rng: np.random.Generator) -> NDArray[np.float64]:
    """Like `rng.random(size)`, and several times as fast for thousands of draws."""
    if size < 2048:
        return rng.random(size)
    state, out = new_state(rng), np.empty(-(-size // LANES) * LANES)
    _fill_uniform(state.ctypes.data, out)
    return out[:size]
