"""One module per result format, each with `write`, `load` and `names`."""
