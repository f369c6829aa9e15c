"""The code that a cell's results depend on: ours, and the user's own modules."""

import functools
import hashlib
import secrets
import sys
from collections.abc import Iterable, Mapping
from pathlib import Path
from types import FunctionType, ModuleType
from typing import Any

import numpy as np

from fucbcore.compiled.cache import CHECKED, PACKAGE, SOURCE_HASH, hash_of_sources
from fucbcore.plugins.fingerprints import Fingerprint, fingerprint
from fucbcore.plugins.user_code import (
    OURS,
    foreign_parts,
    is_installed,
    is_small_library,
    location,
    package_of,
)
from pipeline.config import components, libraries
from pipeline.support.errors import warn

_PIPELINE = Path(__file__).resolve().parents[1]
# All of this package counts, since much of it shapes seeds, populations, traces or summaries.
_PIPELINE_HASH = hash_of_sources(_PIPELINE)
NO_USER_CODE = Fingerprint("", None, frozenset())


def user_code(simulation: Any, config: Mapping[str, Any]) -> Fingerprint:
    """Return the fingerprint of the user's code in a cell.

    Code that cannot be followed, or that is being debugged, gets a random digest. Its stored
    results are then never reused.
    """
    parts = [*foreign_parts(simulation), *components.given_values(config)]
    if not parts:
        return NO_USER_CODE
    found = fingerprint(parts)
    is_reusable = found.digest and not config.get("debug")
    return found if is_reusable else found._replace(digest=secrets.token_hex(8))


def warn_of_obstacles(named: Iterable[tuple[str, Fingerprint]]) -> None:
    """Warn once for each piece of user code whose stored results cannot be reused."""
    for classes, obstacle in dict.fromkeys((name, code.obstacle) for name, code in named):
        if obstacle:
            warn(
                f"Stored results of {classes or 'a cell'} are not reused, as its code {obstacle}, "
                "and so may depend on what cannot be checked."
            )


@functools.cache
def _with_helpers(names: frozenset[str]) -> tuple[str, ...]:
    """Return these modules and every loaded module beside them, which they may be using."""
    homes = {path.parent for name in names if not is_installed(name) and (path := location(name))}
    loaded = {
        name
        for name, m in list(sys.modules.items())
        if "." not in name and isinstance(m, ModuleType)
    }
    beside = {
        name for name in loaded if homes and (path := location(name)) and path.parent in homes
    }
    return tuple(sorted((names | beside) - {*OURS, "__main__", "__mp_main__"}))


def user_modules(simulation: Any, also: Iterable[str] = ()) -> tuple[str, ...]:
    """Return the names of the user's modules that a simulation may need, with those in `also`."""
    names = set(also)
    for part in foreign_parts(simulation):
        names.update(
            map(package_of, [part] if isinstance(part, FunctionType) else type(part).__mro__)
        )
    return _with_helpers(frozenset(names - {*OURS, *sys.stdlib_module_names}))


@functools.cache
def code_hash(modules: tuple[str, ...]) -> str:
    """Return a hash of our simulation code and of these modules of the user's.

    NumPy's release counts too, since its random streams may change from one release to the next.
    """
    digest = hashlib.sha256(f"{SOURCE_HASH} {np.__version__.rsplit('.', 1)[0]}".encode())
    if CHECKED:  # otherwise a stored run would pass for a checked one
        digest.update(b"checked")
    digest.update(_PIPELINE_HASH.encode())
    for name in modules:
        __import__(name)
        if path := location(name):
            for file in sorted(path.rglob("*.py")) if path.is_dir() else [path]:
                digest.update(
                    repr((file.relative_to(path.parent).as_posix(), file.read_bytes())).encode()
                )
    return digest.hexdigest()[:16]


def library_states(simulation: Any, code: Fingerprint) -> dict[str, str]:
    """Return the state of each library on which a cell's results depend, besides NumPy."""
    theirs = libraries.states_of({*code.libraries, *simulation.policy._libraries})
    return {"scipy": libraries.release_of("scipy")} | theirs


def forget_user_code() -> None:
    """Clear the caches of the user's code, which may have been edited since the last sweep."""
    components.forget_constructed()
    libraries.forget_libraries()
    is_small_library.cache_clear()
    _with_helpers.cache_clear()
    code_hash.cache_clear()


def locations(modules: Iterable[str]) -> list[Path]:
    """Return the paths of all the packages and modules that a worker must be able to import."""
    theirs = (path for name in sorted(set(modules)) if (path := location(name)))
    return [PACKAGE, _PIPELINE, *theirs]
