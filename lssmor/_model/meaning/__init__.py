"""What the unknowns and ports of a system stand for. Every operation on a system composes this record."""
