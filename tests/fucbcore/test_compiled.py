import os
import shutil
import subprocess
import sys

import numba
import numpy as np
import pytest

from fucbcore.compiled import elementary, random, structs
from fucbcore.compiled.cache import PACKAGE


@pytest.mark.parametrize("name", ["log", "log1p", "exp", "expm1"])
def test_elementary_functions_match_numpys(name):
    rng, function = np.random.default_rng(0), getattr(elementary, name)
    small = rng.choice([-1, 1], 20_000) * 10 ** rng.uniform(-30, 0, 20_000)
    points = {
        "log": np.concatenate([10 ** rng.uniform(-300, 300, 20_000), 1 + small, [0, 1]]),
        "log1p": np.concatenate([10 ** rng.uniform(0, 30, 20_000), small, [0, -1]]),
    }.get(name, np.concatenate([rng.uniform(-700, 700, 20_000), small, [0, -np.inf]]))
    with np.errstate(divide="ignore"):
        expected = getattr(np, name)(points)
    np.testing.assert_allclose(numba.vectorize(lambda x: function(x))(points), expected, rtol=7e-16)


def test_every_lane_is_xoshiro256_plus_plus():
    def rotate(bits, by):
        return (bits << by | bits >> (64 - by)) % 2**64

    state = random.new_state(np.random.default_rng(0)).tolist()
    draws = random.uniforms(50 * random.LANES, np.random.default_rng(0)).reshape(50, -1)
    for lane in (0, 17, random.LANES - 1):
        s = state[lane : random.STATE_WORDS : random.LANES]
        for draw in draws[:, lane]:
            assert draw == ((rotate((s[0] + s[3]) % 2**64, 23) + s[0]) % 2**64 >> 11) / 2**53
            shifted = (s[1] << 17) % 2**64
            s[2] ^= s[0]
            s[3] ^= s[1]
            s[1] ^= s[2]
            s[0] ^= s[3]
            s[2], s[3] = s[2] ^ shifted, rotate(s[3], 45)


@pytest.mark.slow
def test_the_cache_follows_edits_and_survives_damage(tmp_path):
    shutil.copytree(PACKAGE, tmp_path / "fucbcore", ignore=shutil.ignore_patterns("__pycache__"))

    def welfare(cache="cache"):
        script = "import fucbcore; print(fucbcore.functionals.GiniWelfare()([0, 1]))"
        environment = os.environ | {"FUCB_CACHE_DIR": str(tmp_path / cache)}
        return float(
            subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, env=environment)
        )

    assert welfare() == 0.25
    for suffix in ("nbc", "nbi"):
        (file,) = (tmp_path / "cache").rglob(f"*value_*.{suffix}")
        file.write_bytes(file.read_bytes()[:200])
        assert welfare() == 0.25
        assert file.stat().st_size > 200

    folders = set((tmp_path / "cache").iterdir())
    with open(tmp_path / "fucbcore/theory/verdicts.py", "a") as file:
        file.write("EDITED = True\n")
    assert welfare() == 0.25 and set((tmp_path / "cache").iterdir()) == folders

    # The edit is in a callee, two files away from the function that is cached.
    callee = tmp_path / "fucbcore/compiled/queries.py"
    callee.write_text(
        callee.read_text().replace("return law.moment / law.total", "return law.moment")
    )
    assert welfare() == 0.75
    assert welfare(cache="fucbcore/covariates.py/not a folder") == 0.75


def test_a_formula_gets_the_whole_of_a_constant_array():
    constants = structs.Constants({"level": 2.0, "table": np.arange(6.0).reshape(2, 3)})
    length = numba.njit(lambda p: len(structs.constant_array(p.table)))
    assert length(constants.record) == 6
