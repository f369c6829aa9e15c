"""What can be said of a simulation without running it. docs/methods.md has the methods."""
