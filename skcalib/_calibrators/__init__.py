"""The estimators. Each checks its parameters, delegates to the core and stores the fit."""
