"""The names that earlier releases offered. `table.py` says what serves each of them today.

No live code imports from here, apart from the package's own `__init__.py`, which installs it.
"""

from fucbcore._compat import forwarding
from fucbcore._compat.table import OLD_NAMES


def install() -> None:
    forwarding.install("fucbcore", OLD_NAMES)
