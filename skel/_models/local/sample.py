"""The stored sample of a local model, which turns points into moment problems."""

from typing import Any

import numpy as np

from ..._numerics import Array
from ..._numerics.design import whiten
from ..._numerics.divergences import get_divergence
from ..._numerics.kernels import get_kernel
from ..._numerics.order import distinct_rows, quantiles, spread
from .bandwidth import default_bandwidths
from .families import FAMILIES
from .function import FunctionProblem, UserFunction, UserMoments
from .problems import LocalProblem, MeanProblem
from .windows import Neighbourhoods, Placement, Windows


def store_sample(
    z: Array,
    regressors: Array,
    instruments: Array | None,
    y: Array,
    weights: Array | None,
    intercept: bool,
) -> dict[str, Any]:
    """The distinct rows sorted by z, the maps that whiten them, and the median of z."""
    weights = np.ones(len(y)) if weights is None else weights
    tables = [z, regressors, y[:, None]] + ([] if instruments is None else [instruments])
    rows, totals, inverse = distinct_rows(((c, 0.0) for table in tables for c in table.T), weights)
    given = None if (totals == 1).all() else totals
    state: dict[str, Any] = {"z": z[rows], "y": y[rows], "weights": totals}
    state |= {"row_places": inverse, "row_shares": weights / totals[inverse]}
    for name, table in (("regressor", regressors), ("instrument", instruments)):
        state[f"{name}s"] = state[f"{name}_basis"] = state[f"{name}_null"] = None
        if table is not None:
            design = whiten(table[rows], given, intercept)
            state[f"{name}s"] = np.column_stack([np.ones((len(rows), int(intercept))), table[rows]])
            state[f"{name}_basis"], state[f"{name}_null"] = design.to_params, design.null
    levels = [quantiles(column, [0.5, 0.025, 0.975], given) for column in state["z"].T]
    state["median"], state["central_range"] = np.split(np.reshape(levels, (-1, 3)), [1], axis=1)
    state["median"] = state["median"].ravel()
    return state


def _moment_count(state: dict[str, Any]) -> int:
    basis = state["regressor_basis"] if state["instruments"] is None else state["instrument_basis"]
    own = 0 if state["initial_params"] is None else len(state["initial_params"])
    return max(basis.shape[1], own) * (1 + state["degree"] * state["z"].shape[1])


def automatic_bandwidths(state: dict[str, Any]) -> Array:
    """The default rule, for a stored sample."""
    return default_bandwidths(
        state["z"],
        state["regressors"] @ state["regressor_basis"],
        state["y"],
        state["weights"],
        get_kernel(state["kernel"]),
        _moment_count(state),
        state["degree"],
    )


def store_curve(z: Array, y: Array, weights: Array) -> dict[str, Any]:
    """A stored sample for the local linear regression of y on one variable, with every default."""
    state = store_sample(z[:, None], np.empty((len(y), 0)), None, y, weights, True)
    state |= {"family": "linear", "kernel": "biweight", "divergence": "el", "degree": 1}
    state |= {"max_iter": 200, "initial_params": None}
    return state | {"bandwidths": automatic_bandwidths(state)}


def first_stage(state: dict[str, Any]) -> list[dict[str, Any]]:
    """Stored samples for the local regression of each regressor on the instruments."""
    base = state | {
        f"regressor{key}": state[f"instrument{key}"] for key in ("s", "_basis", "_null")
    }
    base |= {"instruments": None, "family": "linear", "initial_params": None, "degree": 0}
    stages = [base | {"y": np.ascontiguousarray(column)} for column in state["regressors"].T]
    return [stage | {"bandwidths": 2 * automatic_bandwidths(stage)} for stage in stages]


class LocalSample:
    """A stored sample. `function` is the user's moment function, if `family` is None."""

    def __init__(
        self,
        state: dict[str, Any],
        function: UserFunction | None = None,
        jacobian: UserFunction | None = None,
    ) -> None:
        self.degree, self.max_iter = state["degree"], state["max_iter"]
        self.divergence = get_divergence(state["divergence"])
        self.bandwidths, self.origin = state["bandwidths"], state["median"]
        self.basis, self.null = state["regressor_basis"], state["regressor_null"]
        self.size, self.width = state["weights"].sum(), _moment_count(state)
        self.neighbourhoods = Neighbourhoods(
            (state["z"] - self.origin) / self.bandwidths,
            state["weights"],
            get_kernel(state["kernel"]),
            2 * self.width,
        )
        regressors, instruments, y = state["regressors"], state["instruments"], state["y"]
        self.user = None
        if function is None:
            self.family = FAMILIES[state["family"]]
            white = None if instruments is None else instruments @ state["instrument_basis"]
            self.columns = regressors @ self.basis, white, y
            return
        given = regressors if instruments is None else instruments
        self.user = UserMoments(function, jacobian, y, regressors, given)
        self.start = state["initial_params"]
        if len(self.start) == len(self.basis):  # assume that they are coefficients
            self.basis = self.basis * min(spread(y, state["weights"]) or 1.0, 1.0)
        else:
            self.basis = np.diag(np.where(self.start == 0, 1.0, np.abs(self.start)))
            self.null = np.zeros((len(self.start), 0))

    def check(self) -> None:
        """Refuse a faulty moment function."""
        if self.user is not None:
            self.user.check(self.start, self.basis)

    def place(self, points: Array) -> Placement:
        """The windows at some values of the smoothing variables."""
        return self.neighbourhoods.place((points - self.origin) / self.bandwidths)

    def blocks(self, placement: Placement) -> list[Array]:
        """Groups of windows to solve at once; a user's function takes them one at a time."""
        return self.neighbourhoods.blocks(placement, self.width, 5_000 if self.user is None else 1)

    def problem(self, placement: Placement) -> tuple[Windows, LocalProblem]:
        """The moment conditions of one such group."""
        windows = self.neighbourhoods.gather(placement)
        shared = self.basis, self.degree, self.max_iter
        if self.user is None:
            return windows, MeanProblem(windows, self.family, self.columns, *shared)
        return windows, FunctionProblem(windows, self.user, self.start, *shared)
