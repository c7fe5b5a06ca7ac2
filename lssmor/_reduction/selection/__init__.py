"""Step 5: choosing one of the truncated models, and saying how good it is."""
