"""A reader for each format of matrix files. `detection` has the table of them."""
