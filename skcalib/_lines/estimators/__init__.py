"""The straight-line estimators. Each checks its parameters and names its method."""
