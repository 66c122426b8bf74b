"""Natural cubic splines, which run on as straight lines beyond their outer knots."""

import numpy as np
from scipy.interpolate import CubicSpline

from . import Array


class NaturalSpline:
    """The spline through `values` at `knots`. By default, the basis: one spline for each knot."""

    def __init__(self, knots: Array, values: Array | None = None) -> None:
        self.knots = knots
        values = np.eye(len(knots)) if values is None else values
        self._inside = CubicSpline(knots, values, bc_type="natural")

    def __call__(self, points: Array, derivative: int = 0) -> Array:
        """The value or a derivative at each point, in the leading axis."""
        nearest = points.clip(self.knots[0], self.knots[-1])
        values = self._inside(nearest, derivative)
        if not derivative and (beyond := nearest != points).any():
            excess = (points - nearest)[beyond]
            values[beyond] += (self._inside(nearest[beyond], 1).T * excess).T
        return values
