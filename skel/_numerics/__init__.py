"""Numerical building blocks: arrays in, arrays and a status out."""

from typing import Any

from numpy.typing import NDArray

Array = NDArray[Any]
