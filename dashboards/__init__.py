"""From a sweep's tables to figures and a report. Nothing here simulates."""

from dashboards.tables import load

__all__ = ["load"]
