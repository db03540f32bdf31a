"""The calibrator that chooses its curve and its weighting."""
