"""Write a fitted calibration for firmware or for a spreadsheet."""

from ._c import to_c
from ._spreadsheet import to_formula

__all__ = ["to_c", "to_formula"]
