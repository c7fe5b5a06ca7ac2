"""Design parameters: their ranges, and the expressions that make coefficients of them."""
