"""The calibrators of sensors in the field."""
