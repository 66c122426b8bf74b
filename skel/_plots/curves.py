"""Fitted functions and coefficient paths, with their bands."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np

from .._inference.restrictions import positions
from .._numerics import Array
from .axes import Display, label, percent, shade
from .subjects import subject


def _central_grid(model: Any, variable: int, n_points: int) -> Array:
    low, high = model.central_range_[variable]
    return np.linspace(low, high, n_points)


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
        (j,) = positions([feature], names)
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


class _PathsDisplay(Display):
    def __init__(
        self,
        *,
        grid: Array,
        params: Array,
        bands: dict[str, Array],
        names: Sequence[str],
        xlabel: str,
    ) -> None:
        self.grid, self.params, self.bands = grid, params, bands
        self.names, self.xlabel = names, xlabel

    def plot(self, ax: Any = None) -> Self:
        """Draw one panel for each parameter; `ax` holds as many axes."""
        for j, panel in enumerate(self._start_panels(ax, len(self.names))):
            (line,) = panel.plot(self.grid, self.params[:, j])
            for (text, band), alpha in zip(self.bands.items(), (0.3, 0.12), strict=False):
                shade(panel, self.grid, band[:, j], color=line.get_color(), alpha=alpha, label=text)
            label(panel, self.xlabel, self.names[j], legend=j == 0)
        return self


class QuantileProcessDisplay(_PathsDisplay):
    """Each coefficient against the quantile, with pointwise and simultaneous bands.

    Parameters
    ----------
    grid : ndarray of shape (points,)
    params : ndarray of shape (points, n_params)
    bands : dict of str to ndarray of shape (points, n_params, 2)
    names : list of str
    xlabel : str
    """

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        params: Any = None,
        *,
        level: float = 0.95,
        simultaneous: bool = True,
        calibration: str = "auto",
        n_resamples: int = 999,
        ax: Any = None,
    ) -> Self:
        """Draw the paths of a fitted `QuantileProcess`; `calibration` is the pointwise band's."""
        process = subject(estimator, "equal_slopes_test")[0]
        options = {"params": params, "n_resamples": n_resamples}
        bands = {
            f"{percent(level)} pointwise": process.conf_int(
                level, calibration=calibration, **options
            )
        }
        if simultaneous:
            bands[f"{percent(level)} simultaneous"] = process.conf_int(
                level, simultaneous=True, **options
            )
        chosen = positions(params, process.param_names_)
        return cls(
            grid=process.quantiles_,
            params=process.params_[:, chosen],
            bands=bands,
            names=[process.param_names_[j] for j in chosen],
            xlabel="quantile",
        ).plot(ax)


class VaryingCoefficientDisplay(_PathsDisplay):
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
        (j,) = positions([variable], model.smooth_names_)
        at = np.tile(model.at_, (n_points, 1))
        at[:, j] = _central_grid(model, j, n_points)
        chosen = positions(params, model.param_names_)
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
            or len(set(pair := positions(variables, model.smooth_names_))) != 2
        ):
            raise ValueError(
                f"A surface needs two smoothing variables, from {model.smooth_names_}."
            )
        (k,) = positions([param], model.param_names_)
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
