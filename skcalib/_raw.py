"""Names for the two kinds of value about which nothing is known until they are checked."""

from typing import Any, TypeAlias

# What a user passed as data or as an option.
RawInput: TypeAlias = Any
# An object that may come from another package: an estimator, a splitter, a plot's axes.
Foreign: TypeAlias = Any
