"""Numbers, formulas and functions as one kind of checked, vectorized data."""
