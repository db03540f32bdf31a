"""Curved and weighted calibrations: forms, their fitting, and one solver for them all."""
