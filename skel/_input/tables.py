"""X and y, as dense floats."""

from typing import Any

import numpy as np
from scipy import sparse
from sklearn.utils.validation import check_is_fitted, validate_data

from .._numerics import Array

MAX_DENSE_CELLS = 100_000_000  # 0.8 GB of float64
MAX_COLUMNS = 5_000  # every fit factorises a matrix of columns x columns


def _check_size(X: Any) -> None:
    shape: tuple[int, ...] = getattr(X, "shape", ())
    if sparse.issparse(X) and np.prod(shape, dtype=float) > MAX_DENSE_CELLS:
        raise ValueError(
            f"Sparse X is made dense, up to {MAX_DENSE_CELLS:,} cells; this one is {shape}. "
            "Use fewer columns, or fewer rows at a time."
        )
    if len(shape) == 2 and shape[1] > MAX_COLUMNS:
        raise ValueError(f"X has {shape[1]:,} columns; the limit is {MAX_COLUMNS:,}.")


def _validated(estimator: Any, X: Any, *y: Any, **options: Any) -> Any:
    _check_size(X)
    try:
        return validate_data(estimator, X, *y, accept_sparse="csr", dtype=np.float64, **options)
    except ValueError as error:
        if "could not convert" not in str(error):
            raise
        raise ValueError(
            f"X and y must be numeric ({error}). Encode text columns first, for example with "
            "OneHotEncoder(drop='first')."
        ) from error


def _dense(X: Any) -> Array:
    return X.toarray() if sparse.issparse(X) else X


def training_data(estimator: Any, X: Any, y: Any, numeric: bool = True) -> tuple[Array, Array]:
    """Dense float X, and y as floats unless it holds labels. Records the feature names."""
    X, y = _validated(estimator, X, y, y_numeric=numeric)
    if numeric:
        if y.dtype.kind in "USO":
            raise ValueError("y must be numeric; got text.")
        y = y.astype(np.float64, copy=False)
    return _dense(X), y


def new_data(estimator: Any, X: Any) -> Array:
    """Dense float X with the columns that the estimator was fitted on."""
    check_is_fitted(estimator)
    return _dense(_validated(estimator, X, reset=False))


def feature_names(estimator: Any) -> list[str]:
    """The column names seen in `fit`, or x0, x1, ..."""
    default = [f"x{j}" for j in range(estimator.n_features_in_)]
    return [str(name) for name in getattr(estimator, "feature_names_in_", default)]
