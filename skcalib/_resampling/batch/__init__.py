"""One calibration curve for each label."""
