"""The statistic of one coefficient, against its hypothesised value."""

from typing import Any, Self

import numpy as np

from .._inference.results import Region
from .._numerics import Array
from .axes import Display, label, percent
from .subjects import subject


class ProfileLikelihoodDisplay(Display):
    """A profile likelihood ratio (or Wald statistic), with its critical value and interval.

    Parameters
    ----------
    values, statistic : ndarray of shape (points,)
    interval : ndarray of shape (2,)
    critical_value, level : float
    name, calibration : str
    """

    def __init__(
        self,
        *,
        values: Array,
        statistic: Array,
        interval: Array,
        critical_value: float,
        level: float,
        name: str,
        calibration: str,
    ) -> None:
        self.values, self.statistic, self.interval = values, statistic, interval
        self.critical_value, self.level = critical_value, level
        self.name, self.calibration = name, calibration

    @classmethod
    def from_region(
        cls, region: Region, *, values: Any = None, n_points: int = 101, ax: Any = None
    ) -> Self:
        """Draw the profile of a one-dimensional region."""
        if region.df != 1:
            raise ValueError(f"A profile needs one parameter; choose from {region.param_names}.")
        interval, centre = region.boundary()[:, 0], region.estimate[0]
        if values is None:
            reach = np.abs(interval - centre)
            typical = reach[np.isfinite(reach)].max(initial=0.0) or abs(centre) or 1.0
            left, right = np.where(np.isfinite(reach), 1.5 * reach, 5 * typical)
            values = np.linspace(centre - left, centre + right, n_points)
        values = np.asarray(values, dtype=float).reshape(-1, 1)
        return cls(
            values=values[:, 0],
            statistic=region.statistic(values),
            interval=interval,
            critical_value=region.critical_value,
            level=region.level,
            name=region.param_names[0],
            calibration=region.calibration,
        ).plot(ax)

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        param: Any = -1,
        *,
        values: Any = None,
        n_points: int = 101,
        ax: Any = None,
        **options: Any,
    ) -> Self:
        """Draw the profile of one parameter; `options` go to `confidence_region`."""
        region = subject(estimator, "confidence_region")[0].confidence_region([param], **options)
        return cls.from_region(region, values=values, n_points=n_points, ax=ax)

    def plot(self, ax: Any = None) -> Self:
        """Draw the profile."""
        ax = self._start(ax)
        ax.plot(self.values, np.where(np.isfinite(self.statistic), self.statistic, np.nan))
        ends = self.interval.clip(self.values.min(), self.values.max())
        ax.axvspan(*ends, alpha=0.15, label=f"{percent(self.level)} interval, {self.calibration}")
        if np.isfinite(self.critical_value) and np.all(self.statistic >= 0):
            ax.axhline(self.critical_value, color="k", linestyle="--", label="critical value")
        label(ax, self.name, "statistic")
        return self
