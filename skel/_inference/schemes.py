"""Resampling schemes, each of which makes a draw a weight for every unit."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from .._numerics import Array


class Scheme(Protocol):
    """Draws weights for the units of a fit: its rows, or its whole clusters."""

    def __call__(self, rng: np.random.Generator, count: int) -> Array:
        """Weights of shape (count, units)."""


@dataclass(frozen=True)
class Pairs:
    """Sampling with replacement, as if each unit were repeated by its frequency."""

    frequencies: Array

    def __call__(self, rng: np.random.Generator, count: int) -> Array:
        n = len(self.frequencies)
        if not (self.frequencies == 1).all():
            size = self.frequencies.sum()
            return Probabilities(self.frequencies / size, size)(rng, count)
        picks = rng.integers(n, size=(count, n))
        picks += n * np.arange(count)[:, None]
        return np.bincount(picks.ravel(), minlength=count * n).reshape(count, n).astype(float)


@dataclass(frozen=True)
class Multiplier:
    """Independent exponential weights, summed over a unit's repeats. No unit ever drops out."""

    frequencies: Array

    def __call__(self, rng: np.random.Generator, count: int) -> Array:
        return rng.standard_gamma(self.frequencies, size=(count, len(self.frequencies)))


@dataclass(frozen=True)
class Probabilities:
    """`size` picks with given probabilities. Any that are left over fall outside the units."""

    probabilities: Array
    size: float

    def __call__(self, rng: np.random.Generator, count: int) -> Array:
        chances = np.append(self.probabilities, max(1 - self.probabilities.sum(), 0.0))
        picks = rng.multinomial(round(self.size), chances / chances.sum(), size=count)
        return picks[:, :-1].astype(float)


SCHEMES: dict[str, Callable[[Array], Scheme]] = {"pairs": Pairs, "multiplier": Multiplier}
