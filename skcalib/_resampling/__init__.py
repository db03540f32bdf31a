"""Fit a calibrator many times: on folds, on curves, on resamples or on simulated trials.

`engine.py` fits them all in one array operation where the method allows, and otherwise one
by one. The answers are the same.
"""
