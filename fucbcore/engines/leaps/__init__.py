"""Bins simulated in leaps, which is approximate and reaches any number of subjects."""
