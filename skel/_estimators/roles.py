"""Which columns of X are smoothing variables, regressors and instruments."""

from numbers import Integral
from typing import Any

import numpy as np


def _columns(role: str, value: Any, names: list[str]) -> list[int]:
    items = [value] if isinstance(value, str) or not np.iterable(value) else list(value)
    found = []
    for item in items:
        if isinstance(item, str) and item in names:
            found.append(names.index(item))
        elif (
            isinstance(item, Integral)
            and not isinstance(item, bool)
            and -len(names) <= int(item) < len(names)
        ):
            found.append(int(item) % len(names))
        else:
            raise ValueError(
                f"{role} must hold column names from {names}, or positions below {len(names)} "
                f"(X has {len(names)} feature(s)); got {item!r}. In a Pipeline, "
                "set_output(transform='pandas') keeps the names."
            )
    if len(set(found)) < len(found):
        raise ValueError(f"{role} names a column twice: {items}.")
    return found


def assign_roles(
    smooth: Any, regressors: Any, instruments: Any, names: list[str], intercept: bool
) -> tuple[list[int], list[int], list[int] | None]:
    """The positions of each role; the instruments are None if they are just the regressors."""
    x = [] if regressors is None else _columns("regressors", regressors, names)
    a = x if instruments is None else _columns("instruments", instruments, names)
    rest = [j for j in range(len(names)) if j not in x and j not in a]
    if not x and not intercept:
        raise ValueError("There is nothing to estimate: give regressors, or fit_intercept=True.")
    if len(a) < len(x):
        raise ValueError(
            f"{len(x)} regressors need at least as many instruments; got {len(a)}. instruments "
            "is the full list, exogenous regressors included."
        )
    return rest if smooth is None else _columns("smooth", smooth, names), x, None if a == x else a
