"""Timings and long studies. docs/performance.md has their commands and results."""
