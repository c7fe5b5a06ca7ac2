"""Models and results in the formats of other programs. `table` lists those that `save` writes."""
