"""The solver backends of lssmor. Each module imports its library only when it is used."""
