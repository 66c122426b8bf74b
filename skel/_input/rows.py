"""Arguments with one entry for each row: weights, labels and limits."""

from typing import Any

import numpy as np
from scipy import sparse

from .._numerics import Array


def per_row(name: str, values: Any, n: int) -> Array:
    """Floats, one for each row, for which a single number may stand."""
    try:
        array = np.array(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be numeric, with no missing values.") from error
    if array.shape not in ((), (n,)):
        raise ValueError(f"{name} must have one entry for each of the {n} rows; got {array.shape}.")
    if np.isnan(array).any():
        raise ValueError(f"{name} must not contain NaN.")
    return np.full(n, array) if array.ndim == 0 else array


def frequency_weights(sample_weight: Any, n: int) -> tuple[Array | None, Array | slice]:
    """The positive weights, or None if they are all 1, and the rows that they belong to."""
    if sample_weight is None:
        return None, slice(None)
    weights = per_row("sample_weight", sample_weight, n)
    if not np.isfinite(weights).all() or weights.min() < 0:
        raise ValueError("sample_weight must be finite and non-negative.")
    if not weights.any():
        raise ValueError("sample_weight is zero for every row; at least one must be positive.")
    rows = slice(None) if weights.all() else np.flatnonzero(weights)
    return (None if (weights[rows] == 1).all() else weights[rows]), rows


def cluster_codes(clusters: Any, n: int) -> Array:
    """Integers from 0 for cluster labels of any one kind."""
    labels = np.asarray(clusters)
    if labels.shape != (n,):
        raise ValueError(
            f"clusters must have one label for each of the {n} rows; got {labels.shape}."
        )
    try:
        distinct, codes = np.unique(labels, return_inverse=True)
        complete = all(label is not None and bool(label == label) for label in distinct)
    except TypeError:
        complete = False
    if not complete:
        raise ValueError("clusters must be labels of one kind, with no missing values.")
    return codes


def take_rows(data: Any, rows: Any) -> Any:
    """Some rows of an array, list, sparse matrix or data frame."""
    if hasattr(data, "iloc"):
        return data.iloc[rows]
    if sparse.issparse(data):
        return data.tocsr()[rows]
    if isinstance(data, list | tuple):
        return [data[row] for row in rows]
    return (data if hasattr(data, "shape") else np.asarray(data))[rows]


def count_rows(data: Any) -> int:
    """The number of rows, or 0 for what has none."""
    if hasattr(data, "shape"):
        return data.shape[0] if len(data.shape) else 0
    if isinstance(data, str | dict) or not (hasattr(data, "__len__") or hasattr(data, "__array__")):
        return 0
    return len(data if hasattr(data, "__len__") else np.asarray(data))
