"""Engel's household data, and seeded generators for the designs of the five papers."""

from ._designs import (
    make_binary_choice,
    make_censored,
    make_clustered,
    make_semilog,
    make_smooth_coefficients,
    make_tobit,
    make_whang,
)
from ._engel import load_engel

__all__ = [
    "load_engel",
    "make_binary_choice",
    "make_censored",
    "make_clustered",
    "make_semilog",
    "make_smooth_coefficients",
    "make_tobit",
    "make_whang",
]
