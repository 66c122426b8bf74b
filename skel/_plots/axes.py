"""Axes and labels. Users' text is never parsed as mathematics."""

from typing import Any

import numpy as np

from .._numerics import Array


def _pyplot() -> Any:
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise ImportError("skel's plots need matplotlib: pip install matplotlib") from error
    return pyplot


class Display:
    """Keeps its arrays, so that `plot` can draw them again. Then `ax_` and `figure_` are set."""

    ax_: Any
    figure_: Any

    def _start(self, ax: Any, **subplot: Any) -> Any:
        if ax is None:
            _, ax = _pyplot().subplots(layout="constrained", subplot_kw=subplot)
        self.ax_, self.figure_ = ax, ax.figure
        return ax

    def _start_panels(self, ax: Any, count: int) -> list[Any]:
        if ax is None:
            columns = min(count, 3)
            rows = -(-count // columns)
            figure = _pyplot().figure(figsize=(4.4 * columns, 3.6 * rows), layout="constrained")
            ax = [figure.add_subplot(rows, columns, j + 1) for j in range(count)]
        if len(panels := list(np.ravel(ax))) != count:
            raise ValueError(f"ax must hold {count} axes, one for each parameter.")
        self.ax_, self.figure_ = np.array(panels), panels[0].figure
        return panels


def label(ax: Any, x: str, y: str, legend: bool = True) -> None:
    """Name the axes, and add a legend if anything is labelled."""
    ax.set_xlabel(x, parse_math=False)
    ax.set_ylabel(y, parse_math=False)
    if legend and ax.get_legend_handles_labels()[0]:
        for text in ax.legend(frameon=False, fontsize="small").get_texts():
            text.set_parse_math(False)


def shade(ax: Any, x: Array, band: Array, **style: Any) -> None:
    """Fill a band (points, 2); an infinite end runs off the edge of the axes."""
    if (finite := np.isfinite(band)).any():
        ax.update_datalim(
            np.column_stack([np.broadcast_to(x[:, None], band.shape)[finite], band[finite]])
        )
        ax.autoscale_view()
    low, high = ax.get_ylim()
    ax.fill_between(x, *band.clip(2 * low - high, 2 * high - low).T, linewidth=0, **style)
    if not finite.all():
        ax.set_ylim(low, high)


def percent(level: float) -> str:
    """0.95 as "95%"."""
    return f"{100 * level:g}%"
