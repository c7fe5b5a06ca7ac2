"""First-order forms, the removal of a singular E, block forms, exponentials and rational fits."""
