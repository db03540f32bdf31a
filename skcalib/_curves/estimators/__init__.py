"""The estimators of curves. Each checks its parameters and names its method."""
