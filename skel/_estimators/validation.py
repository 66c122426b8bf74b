"""Checks of arguments and data, with errors that name the argument and what is allowed."""

from collections.abc import Collection, Mapping
from numbers import Integral, Real
from typing import Any, TypeVar

import numpy as np
from scipy import sparse
from sklearn.utils import check_random_state
from sklearn.utils.validation import check_is_fitted, validate_data

from .._inference.restrictions import by_label
from .._numerics import Array

T = TypeVar("T")
MAX_DENSE_CELLS = 100_000_000  # 0.8 GB of float64
MAX_COLUMNS = 5_000  # every fit factorises a matrix of columns x columns


def _is_number(value: Any) -> bool:
    return (
        isinstance(value, Real) and not isinstance(value, bool) and bool(np.isfinite(float(value)))
    )


def check_fraction(name: str, value: Any) -> float:
    """A number strictly between 0 and 1."""
    if not _is_number(value) or not 0 < value < 1:
        raise ValueError(f"{name} must be a number strictly between 0 and 1; got {value!r}.")
    return float(value)


def check_positive(name: str, value: Any) -> float:
    """A finite number above 0."""
    if not _is_number(value) or value <= 0:
        raise ValueError(f"{name} must be a finite number above 0; got {value!r}.")
    return float(value)


def check_integer(name: str, value: Any, least: int) -> int:
    """An integer that is at least `least`."""
    if not isinstance(value, Integral) or isinstance(value, bool) or value < least:
        raise ValueError(f"{name} must be an integer of at least {least}; got {value!r}.")
    return int(value)


def check_choice(name: str, value: Any, choices: Collection[T]) -> T:
    """One of a few strings, flags or small integers."""
    if not (value is None or np.isscalar(value)) or value not in choices:
        raise ValueError(f"{name} must be one of {list(choices)}; got {value!r}.")
    return value  # type: ignore[return-value]


def check_scalar_bandwidth(value: Any, rules: Mapping[str, T]) -> T | float:
    """A rule by name, or a number that is at least 0."""
    if isinstance(value, str) and value in rules:
        return rules[value]
    if not _is_number(value) or value < 0:
        raise ValueError(
            f"bandwidth must be one of {list(rules)} or a number of at least 0; got {value!r}."
        )
    return float(value)


def check_bandwidths(value: Any, rules: Collection[str], names: list[str]) -> str | Array:
    """A rule's name, or a positive number for each variable, for which a single one may stand."""
    if isinstance(value, str) and value in rules:
        return value
    value, count = by_label("bandwidth", value, names), len(names)
    items = list(value) if np.ndim(value) == 1 else [value] * max(count, 1)
    if len(items) != max(count, 1) or not all(_is_number(item) and item > 0 for item in items):
        raise ValueError(
            f"bandwidth must be one of {list(rules)}, a positive number, or one for each of the "
            f"{count} variables; got {value!r}."
        )
    return np.array(items[:count], dtype=float)


def check_workers(n_jobs: Any, verbose: Any) -> None:
    """joblib's `n_jobs`, and a verbosity."""
    if n_jobs is not None and (not isinstance(n_jobs, Integral) or n_jobs == 0):
        raise ValueError(f"n_jobs must be None or a non-zero integer; got {n_jobs!r}.")
    if not isinstance(verbose, Integral | np.bool_) or verbose < 0:
        raise ValueError(f"verbose must be a flag or an integer of at least 0; got {verbose!r}.")


def draw_seed(random_state: Any) -> int:
    """The one integer from which all of a fit's later draws are spawned."""
    if isinstance(random_state, Integral) and int(random_state) >= 0:
        return int(random_state)
    if isinstance(random_state, np.random.Generator):
        return int(random_state.integers(2**31 - 1))
    if random_state is None or isinstance(random_state, np.random.RandomState):
        return int(check_random_state(random_state).randint(2**31 - 1))
    raise ValueError(
        "random_state must be None, a non-negative integer, a RandomState or a Generator; "
        f"got {random_state!r}."
    )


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
