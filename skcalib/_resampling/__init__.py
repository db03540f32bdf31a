"""Fit a calibrator many times: on folds, on curves, or on simulated trials.

The general route clones and refits anything. The batched route gives the same answers
in one array operation, for the calibrators that offer a `LineMethod`.
"""
