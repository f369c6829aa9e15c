"""The names that earlier releases offered. `table.py` says what serves each of them today.

No live code imports from here, apart from the package's own `__init__.py`, which installs it.
"""

from dashboards._compat.table import OLD_NAMES
from fucbcore._compat import forwarding


def install() -> None:
    forwarding.install("dashboards", OLD_NAMES)
