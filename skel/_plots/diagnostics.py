"""Pictures of a bandwidth search, and of a bootstrap distribution."""

from typing import Any, Self

import numpy as np

from .._input.columns import parameter_positions
from .._input.pipelines import final_step
from .._numerics import Array
from .._numerics.edgeworth import Edgeworth
from .axes import Display, label
from .subjects import subject


class BandwidthSearchDisplay(Display):
    """A search's score against the bandwidth, with the ones used to predict and to infer.

    Parameters
    ----------
    grid, scores, errors : ndarray of shape (points,)
        `errors` are the standard errors of each score's difference from the best.
    marks : dict of str to float
    xlabel : str
    """

    def __init__(
        self, *, grid: Array, scores: Array, errors: Array, marks: dict[str, float], xlabel: str
    ) -> None:
        self.grid, self.scores, self.errors, self.marks, self.xlabel = (
            grid,
            scores,
            errors,
            marks,
            xlabel,
        )

    @classmethod
    def from_estimator(cls, search: Any, *, ax: Any = None) -> Self:
        """Draw a fitted search. Any other searched parameters are held at their best values."""
        search = final_step(search)[0]
        if not hasattr(search, "cv_results_"):
            raise ValueError(f"This display needs a fitted search; got {type(search).__name__}.")
        model = final_step(search.best_estimator_)[0]
        results, best = search.cv_results_, search.cv_results_["params"][search.best_index_]
        keys = [key for key in best if "bandwidth" in key and not isinstance(best[key], str)]
        if not keys:
            raise ValueError("This search did not vary a numeric bandwidth.")
        key = keys[-1]
        rows = [
            j
            for j, each in enumerate(results["params"])
            if not isinstance(each.get(key, ""), str)
            and all(np.array_equal(each.get(name), best[name]) for name in best if name != key)
        ]
        chosen = np.ravel(best[key])[0]
        widest = getattr(search, "selected_bandwidth_", model.bandwidth_)
        width = np.ravel(widest)[0]
        inferring = np.ravel(getattr(search, "inference_bandwidth_", widest))[0]
        grid = np.array([np.ravel(results["params"][j][key])[0] for j in rows]) * (
            width / chosen if chosen else 1.0
        )
        rows = [rows[j] for j in np.argsort(grid)]
        splits = np.array([results[f"split{j}_test_score"] for j in range(search.n_splits_)])
        splits = np.where(np.isfinite(splits), splits, np.nan)
        variable = getattr(model, "smooth_names_", None)
        return cls(
            grid=np.sort(grid),
            scores=splits[:, rows].mean(axis=0),
            errors=(splits[:, rows] - splits[:, [search.best_index_]]).std(axis=0)
            / np.sqrt(max(len(splits) - 1, 1)),
            marks={"best score": width, "used for inference": inferring},
            xlabel=f"bandwidth of {variable[0]}" if variable else "bandwidth",
        ).plot(ax)

    def plot(self, ax: Any = None) -> Self:
        """Draw the curve, on a logarithmic axis."""
        ax = self._start(ax)
        ax.errorbar(self.grid, self.scores, self.errors, marker="o", markersize=4, capsize=2)
        for (text, value), style in zip(self.marks.items(), ("--", ":"), strict=False):
            ax.axvline(value, color="k", linestyle=style, label=text)
        if self.grid.min() > 0:
            ax.set_xscale("log")
        label(ax, self.xlabel, "validation score")
        return self


class BootstrapDisplay(Display):
    """The bootstrap distribution of a t statistic, beside the normal and Edgeworth densities.

    Parameters
    ----------
    draws : ndarray of shape (draws,)
    name : str
    """

    def __init__(self, *, draws: Array, name: str) -> None:
        self.draws, self.name = draws, name

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        param: Any = -1,
        *,
        n_resamples: int = 999,
        ax: Any = None,
        **options: Any,
    ) -> Self:
        """Bootstrap one parameter; `options`, such as `at`, go to `bootstrap`."""
        result = subject(estimator, "bootstrap")[0].bootstrap(
            n_resamples, studentize=True, **options
        )
        (j,) = parameter_positions([param], result.param_names)
        return cls(draws=result.t_statistics[:, j], name=result.param_names[j]).plot(ax)

    def plot(self, ax: Any = None) -> Self:
        """Draw the histogram and the two densities."""
        ax = self._start(ax)
        reach = max(4.0, 1.1 * np.quantile(np.abs(self.draws), 0.995))
        grid, edges = np.linspace(-reach, reach, 301), np.linspace(-reach, reach, 41)
        heights = np.histogram(self.draws, edges)[0] / (len(self.draws) * np.diff(edges))
        ax.stairs(heights, edges, fill=True, color="0.8", label="bootstrap")
        ax.plot(grid, Edgeworth(0.0, 1.0, 0.0, 0.0).density(grid), "--", label="normal")
        ax.plot(grid, Edgeworth.from_draws(self.draws).density(grid), label="Edgeworth")
        label(ax, f"t statistic of {self.name}", "density")
        return self
