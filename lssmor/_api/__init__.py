"""The functions that users call on systems: `load`, `reduce`, `assemble`, `parametrize` and `save`."""
