"""Several channels and several unknowns, by the classical route."""
