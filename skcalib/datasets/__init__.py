"""Published calibration data, and a generator of simulated data."""

from ._loaders import load_air_speed, load_gasoline, load_wheat
from ._simulated import make_calibration

__all__ = ["load_air_speed", "load_gasoline", "load_wheat", "make_calibration"]
