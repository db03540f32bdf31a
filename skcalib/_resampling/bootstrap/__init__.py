"""Percentile intervals around any calibrator."""
