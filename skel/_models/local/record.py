"""What a fitted local estimator keeps."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._inference.contracts import Record
from ..._inference.design import SamplingDesign
from ..._numerics import Array
from ..._numerics.order import quantiles
from ..._numerics.whitening import whiten


@dataclass(frozen=True)
class Table:
    """Regressors or instruments, with any constant first. `values @ basis` is white.

    The columns of `null` are the combinations of them that are zero.
    """

    values: Array
    basis: Array
    null: Array


@dataclass(frozen=True, kw_only=True)
class LocalData:
    """The distinct rows of a sample, sorted by the smoothing variables.

    Attributes
    ----------
    z, y : ndarray
    design : SamplingDesign
    regressors : Table
    instruments : Table, or None if they are the regressors
    median : ndarray of shape (d,)
    row_places, row_shares : ndarray
        Each original row's place among the distinct ones, and its share of the weight there.
    """

    z: Array
    y: Array
    design: SamplingDesign
    regressors: Table
    instruments: Table | None
    median: Array
    row_places: Array
    row_shares: Array

    @classmethod
    def of(
        cls,
        z: Array,
        regressors: Array,
        instruments: Array | None,
        y: Array,
        design: SamplingDesign,
        intercept: bool,
    ) -> "LocalData":
        """Sort the rows, merge the repeated ones, and whiten."""
        tables = [z, regressors, y[:, None]] + ([] if instruments is None else [instruments])
        rows, distinct, places = design.distinct((c, 0.0) for table in tables for c in table.T)

        def tabulate(columns: Array) -> Table:
            whitened = whiten(columns[rows], distinct.weights, intercept)
            values = np.column_stack([np.ones((len(rows), int(intercept))), columns[rows]])
            return Table(values, whitened.to_params, whitened.null)

        return cls(
            z=z[rows],
            y=y[rows],
            design=distinct,
            regressors=tabulate(regressors),
            instruments=None if instruments is None else tabulate(instruments),
            median=np.array([quantiles(c, [0.5], distinct.weights)[0] for c in z[rows].T]),
            row_places=places,
            row_shares=design.row_weights / distinct.row_weights[places],
        )

    @property
    def central_range(self) -> Array:
        """The 2.5% and 97.5% quantiles of each smoothing variable."""
        ends = [quantiles(column, [0.025, 0.975], self.design.weights) for column in self.z.T]
        return np.reshape(ends, (-1, 2))


@dataclass(frozen=True, kw_only=True)
class Specification:
    """The moment conditions of a window, and how to solve them.

    `family` is None for a user's moment `function`, which has `initial_params` and may have a
    `jacobian`.
    """

    family: str | None = "linear"
    kernel: str = "biweight"
    divergence: str | float = "el"
    degree: int = 0
    max_iter: int = 200
    function: Any = None
    jacobian: Any = None
    initial_params: Array | None = None


@dataclass(frozen=True)
class Smoother:
    """All that an estimate at any point needs."""

    data: LocalData
    specification: Specification
    bandwidths: Array


@dataclass(frozen=True, kw_only=True)
class LocalRecord(Record):
    """A local fit, whose `estimate` is at the median of the smoothing variables.

    Attributes
    ----------
    smoother : Smoother
    intercept : bool
    smooth_columns, regressor_columns, instrument_columns : list of int
        Positions in X; the last is None if the instruments are the regressors.
    n_rows : int
        The rows of X, those of weight zero included.
    kept_rows : ndarray, or None for all
        The rows of positive weight.
    """

    smoother: Smoother
    intercept: bool
    smooth_columns: list[int]
    regressor_columns: list[int]
    instrument_columns: list[int] | None
    n_rows: int
    kept_rows: Array | None
