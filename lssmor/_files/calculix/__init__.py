"""What a CalculiX deck says about the rows of its export: constraints, shells and beams, heat."""
