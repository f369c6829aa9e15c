"""From a sweep's tables to figures and a report. Nothing here simulates."""

from dashboards.notebook import Sweep, load

__all__ = ["Sweep", "load"]
