"""Fitted calibrators as JSON files."""
