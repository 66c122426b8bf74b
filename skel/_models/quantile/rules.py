"""Bandwidth rules, as multiples of the residual scale, for n rows and k parameters."""

from collections.abc import Callable
from statistics import NormalDist

Rule = Callable[[float, int, float], float]
_NORMAL = NormalDist()


def sel_auto(n: float, k: int, quantile: float) -> float:
    """Wide enough for Newton steps to find a profile, and n h^4 -> 0.

    Width shortens intervals in small samples; in large ones it only adds bias and time.
    """
    return 2.4 * min(k / n, 1.0) ** (2 / 5)


def lad_auto(n: float, k: int, quantile: float) -> float:
    """A rate inside Horowitz's range, n^(-1/3) to n^(-2/9), for a fourth-order kernel."""
    return 4.0 * min(k / n, 1.0) ** (1 / 4)


def whang(n: float, k: int, quantile: float) -> float:
    """Whang's (2006) rule of thumb, which is narrow enough for Bartlett correctability."""
    return n**-0.8


def normal_density(quantile: float) -> float:
    """The standard normal density at its own quantile."""
    return _NORMAL.pdf(_NORMAL.inv_cdf(quantile))


def sampling_error(n: float, k: int, quantile: float) -> float:
    """The typical error of a fitted value, under normal errors of scale 1."""
    return (quantile * (1 - quantile) * k / n) ** 0.5 / normal_density(quantile)


def one_sided_chance(n: float, quantile: float) -> float:
    """The chance that all n rows lie on the thicker side of the quantile."""
    return max(quantile, 1 - quantile) ** n
