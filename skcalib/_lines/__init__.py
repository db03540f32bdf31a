"""Straight lines.

data -> summary -> slope rule -> line and its errors -> confidence set
"""
