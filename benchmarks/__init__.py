"""Timings and long studies. docs/evidence/performance.md has their commands and results."""
