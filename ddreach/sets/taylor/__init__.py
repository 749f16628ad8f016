"""Taylor models: sets that are polynomials of a few factors."""
