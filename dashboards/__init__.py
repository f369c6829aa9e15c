"""From a sweep's tables to figures and a report. Nothing here simulates."""

from dashboards import _compat

_compat.install()

from dashboards.notebook import Sweep, load  # noqa: E402

__all__ = ["Sweep", "load"]
