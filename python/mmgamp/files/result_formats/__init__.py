"""One module per result format, each with `write`, `names`, `constant` and `load`."""
