"""The built-in structures, one a file."""
