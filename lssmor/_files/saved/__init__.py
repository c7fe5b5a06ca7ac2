"""lssmor's own format, in which a whole model is saved."""
