"""The regression policy, and the growing ridge regression that only it uses."""
