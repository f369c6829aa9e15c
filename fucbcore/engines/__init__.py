"""The engines, which run any policy on any functional. docs/methods.md explains them."""
