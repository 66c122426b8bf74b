"""Local coefficients against the smoothing variables."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np

from .._input.columns import parameter_positions
from .._numerics import Array
from .axes import Display, label, percent
from .paths import PathsDisplay
from .subjects import subject


def _central_grid(model: Any, variable: int, n_points: int) -> Array:
    low, high = model.central_range_[variable]
    return np.linspace(low, high, n_points)


class VaryingCoefficientDisplay(PathsDisplay):
    """Each local coefficient against one smoothing variable, with its pointwise band.

    The parameters are those of `QuantileProcessDisplay`.
    """

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        params: Any = None,
        *,
        variable: Any = 0,
        level: float = 0.95,
        n_points: int = 40,
        ax: Any = None,
        **options: Any,
    ) -> Self:
        """Vary one smoothing variable, with the others at their medians.

        `options` go to `conf_int`.
        """
        model = subject(estimator, "local_params")[0]
        if not model.smooth_names_:
            raise ValueError("The coefficients do not vary: the model has no smoothing variable.")
        (j,) = parameter_positions([variable], model.smooth_names_)
        at = np.tile(model.at_, (n_points, 1))
        at[:, j] = _central_grid(model, j, n_points)
        chosen = parameter_positions(params, model.param_names_)
        return cls(
            grid=at[:, j],
            params=model.local_params(at)[:, chosen],
            bands={
                f"{percent(level)} pointwise": model.conf_int(
                    level, at=at, params=params, **options
                )
            },
            names=[model.param_names_[k] for k in chosen],
            xlabel=model.smooth_names_[j],
        ).plot(ax)


class CoefficientSurfaceDisplay(Display):
    """A local coefficient over two smoothing variables. Thin windows are left blank.

    Parameters
    ----------
    x, y, surface : ndarray of shape (points, points)
    names : three strings
        The two variables and the coefficient.
    """

    def __init__(self, *, x: Array, y: Array, surface: Array, names: Sequence[str]) -> None:
        self.x, self.y, self.surface, self.names = x, y, surface, names

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        param: Any = -1,
        *,
        variables: Any = (0, 1),
        n_points: int = 30,
        ax: Any = None,
    ) -> Self:
        """Vary two smoothing variables, with any others at their medians."""
        model = subject(estimator, "local_params")[0]
        if (
            len(model.smooth_names_) < 2
            or len(set(pair := parameter_positions(variables, model.smooth_names_))) != 2
        ):
            raise ValueError(
                f"A surface needs two smoothing variables, from {model.smooth_names_}."
            )
        (k,) = parameter_positions([param], model.param_names_)
        x, y = np.meshgrid(*(_central_grid(model, j, n_points) for j in pair))
        at = np.tile(model.at_, (x.size, 1))
        at[:, pair] = np.column_stack([x.ravel(), y.ravel()])
        fit = model.local_fit(at)
        surface = np.ma.masked_array(fit.params[:, k], fit.thin | ~fit.converged).reshape(x.shape)
        names = [*(model.smooth_names_[j] for j in pair), model.param_names_[k]]
        return cls(x=x, y=y, surface=surface, names=names).plot(ax)

    def plot(self, ax: Any = None) -> Self:
        """Draw filled contours, or a surface if `ax` is three-dimensional."""
        ax = self._start(ax)
        if hasattr(ax, "plot_surface"):
            ax.plot_surface(self.x, self.y, np.ma.filled(self.surface, np.nan), cmap="viridis")
            ax.set_zlabel(self.names[2], parse_math=False)
        else:
            contours = ax.contourf(self.x, self.y, self.surface, levels=14)
            self.figure_.colorbar(contours, ax=ax).set_label(self.names[2], parse_math=False)
        label(ax, self.names[0], self.names[1], legend=False)
        return self
