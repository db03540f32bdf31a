"""Calibrations that drift, and fleets that share what they learn."""
