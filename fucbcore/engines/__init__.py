"""The engines, which run any policy on any functional. docs/reference/methods.md explains them."""
