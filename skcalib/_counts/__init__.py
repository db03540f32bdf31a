"""Readings that are shares of trials, or counts."""
