"""What can be said of a simulation without running it.

docs/reference/methods.md has the methods.
"""
