"""Estimates, intervals and rules from the rows of a trial or of an adaptive experiment."""
