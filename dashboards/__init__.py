"""From a sweep's tables to figures and a report. Nothing here simulates."""

from pipeline.results.reading import load

__all__ = ["load"]
