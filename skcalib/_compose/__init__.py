"""Estimators that wrap a calibrator."""
