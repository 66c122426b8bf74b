"""Where a statistic that starts near zero first reaches its critical value, along many rays."""

from collections.abc import Callable

import numpy as np

from . import Array

FAR = 1e7  # in units of the first guess; a ray still inside the region here is unbounded
_TOLERANCE = 1e-7


def find_crossings(
    statistic: Callable[[Array, Array], Array], critical: Array, guess: Array, caution: float = 2.0
) -> Array:
    """Distances t at which `statistic(t, rays)` crosses `critical`, or infinity.

    The square root of a likelihood ratio is nearly linear in t, so secant steps are taken
    on it, with bisection as the safeguard. Each finite answer is a point that was evaluated:
    either the statistic equals the critical value there, or it jumps over it there.
    Up to `caution` times the guess, a step outwards adds at most 1 / `caution` of the distance.
    """
    answer = np.where(critical > 0, np.inf, 0.0)
    rays = np.flatnonzero(np.isfinite(critical) & (critical > 0))
    target, t = np.sqrt(critical[rays]), guess[rays]
    inside, outside = np.zeros(len(rays)), np.full(len(rays), np.inf)
    last_t, last_gap = np.zeros(len(rays)), -target
    while len(rays):
        gap = np.sqrt(statistic(t, rays)) - target
        inside, outside = np.where(gap <= 0, t, inside), np.where(gap <= 0, outside, t)
        root = np.abs(gap) <= _TOLERANCE * target
        jump = outside - inside <= _TOLERANCE * np.maximum(inside, 1e-3 * guess[rays])
        answer[rays[jump]] = inside[jump]
        answer[rays[root]] = t[root]

        with np.errstate(divide="ignore", invalid="ignore"):
            secant = t - gap * (t - last_t) / (gap - last_gap)
        trusted = (inside < secant) & (secant < outside) & (np.abs(gap) < 0.7 * np.abs(last_gap))
        # Short strides near the estimate keep the search in the part of the region around it.
        stride = t * np.clip(t / (caution * guess[rays]), 1 + 1 / caution, 30.0)
        fallback = np.where(np.isinf(outside), stride, 0.5 * (inside + outside))
        following = np.where(trusted & np.isfinite(last_gap), secant, fallback)
        following = np.where(np.isinf(outside), np.minimum(following, stride), following)

        going = ~(root | jump | (np.isinf(outside) & (inside > FAR * guess[rays])))
        rays, target, inside, outside = rays[going], target[going], inside[going], outside[going]
        last_t, last_gap, t = t[going], gap[going], following[going]
    return answer
