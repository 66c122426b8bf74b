"""How the rows were sampled. Every model and resampler asks this one object."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from .._input.rows import cluster_codes, frequency_weights
from .._numerics import Array
from .._numerics.groups import Groups
from .._numerics.order import distinct_rows
from ..exceptions import InferenceWarning, _warn
from .schemes import SCHEMES, Scheme

_FEW_CLUSTERS = 30


@dataclass(frozen=True)
class SamplingDesign:
    """Rows, and the independent *units* that they form: the rows themselves, or clusters.

    Attributes
    ----------
    n_rows : int
    weights : ndarray of shape (n_rows,), or None if they are all 1
        Frequencies.
    clusters : ndarray of shape (n_rows,), or None
        Labels that count from zero.
    """

    n_rows: int
    weights: Array | None = None
    clusters: Array | None = None

    @cached_property
    def row_weights(self) -> Array:
        """The weight of each row."""
        return np.ones(self.n_rows) if self.weights is None else self.weights

    @property
    def size(self) -> float:
        """The total weight, which is the n of a bandwidth rule."""
        return float(self.n_rows if self.weights is None else self.weights.sum())

    @property
    def grouped(self) -> bool:
        """Whether a unit is a sum of weighted rows, and not a row with a frequency."""
        return self.clusters is not None

    @cached_property
    def frequencies(self) -> Array:
        """The frequency of each unit."""
        if self.clusters is None:
            return self.row_weights
        return np.ones(int(self.clusters.max()) + 1)

    def groups(self) -> Groups | None:
        """What sums the rows of each unit, if the design is `grouped`."""
        return None if self.clusters is None else Groups(self.clusters, self.row_weights)

    def take(self, rows: Array) -> "SamplingDesign":
        """The design of some rows, given by position."""
        clusters = self.clusters
        return replace(
            self,
            n_rows=len(rows),
            weights=None if self.weights is None else self.weights[rows],
            clusters=None if clusters is None else _renumbered(clusters[rows]),
        )

    def distinct(
        self, columns: Iterable[tuple[Array, float]]
    ) -> tuple[Array, "SamplingDesign", Array]:
        """The distinct rows in a fixed order, their design, and each row's place among them.

        Each column comes with the tolerance within which its values count as equal.
        """
        labels = [] if self.clusters is None else [(self.clusters, 0.0)]
        rows, totals, places = distinct_rows([*columns, *labels], self.row_weights)
        weights = None if (totals == 1).all() else totals
        return rows, replace(self.take(rows), weights=weights), places

    def scheme(self, name: str) -> Scheme:
        """The named way to resample the units."""
        return SCHEMES[name](self.frequencies)

    def details(self) -> dict[str, Any]:
        """What a summary says of the design."""
        return {} if self.clusters is None else {"clusters": len(self.frequencies)}

    def warn(self) -> None:
        """Say what in the design limits inference."""
        if self.grouped and len(self.frequencies) < _FEW_CLUSTERS:
            _warn(
                f"There are only {len(self.frequencies)} clusters; with fewer than "
                f"{_FEW_CLUSTERS}, intervals tend to undercover.",
                InferenceWarning,
            )


def read_design(
    n: int, sample_weight: Any = None, clusters: Any = None
) -> tuple[SamplingDesign, Array | slice]:
    """The design that `fit`'s arguments describe, and which of the n rows it keeps."""
    weights, kept = frequency_weights(sample_weight, n)
    codes = None if clusters is None else _renumbered(cluster_codes(clusters, n)[kept])
    return SamplingDesign(n if isinstance(kept, slice) else len(kept), weights, codes), kept


def _renumbered(labels: Array) -> Array:
    return np.unique(labels, return_inverse=True)[1]
