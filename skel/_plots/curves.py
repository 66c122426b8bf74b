"""A fitted function along one column, with its band."""

from typing import Any, Self

import numpy as np

from .._input.columns import parameter_positions
from .._numerics import Array
from .axes import Display, label, percent, shade
from .subjects import subject


class FittedCurveDisplay(Display):
    """A fitted quantile, mean or probability along one column of X, with its band.

    Parameters
    ----------
    grid, fit : ndarray of shape (points,)
    band : ndarray of shape (points, 2)
    level : float
    xlabel, ylabel, name : str
    data : pair of arrays, optional
        Points to scatter behind the curve.
    """

    def __init__(
        self,
        *,
        grid: Array,
        fit: Array,
        band: Array,
        level: float,
        xlabel: str,
        ylabel: str,
        name: str = "fit",
        data: tuple[Array, Array] | None = None,
    ) -> None:
        self.grid, self.fit, self.band, self.level = grid, fit, band, level
        self.xlabel, self.ylabel, self.name, self.data = xlabel, ylabel, name, data

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        X: Any,
        y: Any = None,
        *,
        feature: Any = 0,
        level: float = 0.95,
        n_points: int = 40,
        ax: Any = None,
        **options: Any,
    ) -> Self:
        """Vary one column over its range, with the others held at their middle values.

        `estimator` may be a Pipeline or a search. `options` go to `confidence_band`.
        """
        names = [str(name) for name in getattr(X, "columns", [])]
        names = names or [f"x{j}" for j in range(np.shape(X)[1])]
        (j,) = parameter_positions([feature], names)
        columns = (
            [np.asarray(X[name]) for name in X.columns]
            if hasattr(X, "columns")
            else list(np.asarray(X).T)
        )
        observed = columns[j].astype(float)
        grid = np.linspace(observed.min(), observed.max(), n_points)
        held = [np.sort(column)[[len(column) // 2] * n_points] for column in columns]
        held[j] = grid
        rows = (
            type(X)(dict(zip(X.columns, held, strict=True)))
            if hasattr(X, "columns")
            else np.column_stack(held)
        )
        step, rows = subject(estimator, "confidence_region", rows)
        probability = hasattr(step, "predict_proba")
        ylabel = str(getattr(y, "name", None) or "y")
        scatter = None
        if y is not None:
            scatter = (
                observed,
                (np.asarray(y) == step.classes_[1]) * 1.0 if probability else np.asarray(y),
            )
        return cls(
            grid=grid,
            fit=step.predict_proba(rows)[:, 1] if probability else step.predict(rows),
            band=step.confidence_band(rows, level, **options),
            level=level,
            xlabel=names[j],
            ylabel=f"P({ylabel} = {step.classes_[1]})" if probability else ylabel,
            name=f"quantile {step.quantile:g}" if hasattr(step, "quantile") else "fit",
            data=scatter,
        ).plot(ax)

    def plot(self, ax: Any = None) -> Self:
        """Draw the curve."""
        ax = self._start(ax)
        if self.data is not None:
            ax.plot(*self.data, ".", color="0.6", markersize=3, zorder=0)
        (line,) = ax.plot(self.grid, self.fit, label=f"{self.name}, {percent(self.level)} band")
        shade(ax, self.grid, self.band, color=line.get_color(), alpha=0.25)
        label(ax, self.xlabel, self.ylabel)
        return self
