"""The kinds of plot that reports use. Each requires axis labels."""

from collections.abc import Mapping, Sequence
from itertools import cycle

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from classcharge.controller.series import Floats

# Okabe and Ito's colours, which colour-blind readers can tell apart, and two more.
_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000", "#999999", "#7a4f1d")
_MARKERS = "os^Dv"
_PLAIN_TEXT = matplotlib.rc_context({"text.parse_math": False})
"""Keeps a dollar sign in a user's label from being parsed as math."""


@_PLAIN_TEXT
def lines(x: ArrayLike, series: Mapping[str, ArrayLike], x_label: str, y_label: str, *, steps: bool = False) -> Figure:
    """With `steps`, each value holds until the next."""
    figure, axes = _frame(x_label, y_label)
    for (label, values), colour in zip(series.items(), cycle(_COLOURS)):
        marker = "o" if not steps and np.size(x) <= 30 else ""
        style = "steps-post" if steps else "default"
        axes.plot(x, values, label=label, color=colour, drawstyle=style, marker=marker, linewidth=1.4, markersize=4)
    return _with_legend(figure, axes)


@_PLAIN_TEXT
def scatter(
    series: Mapping[str, tuple[ArrayLike, ArrayLike]],
    x_label: str,
    y_label: str,
    *,
    joined: bool = False,
    labels: Mapping[str, Sequence[str]] | None = None,
    x_mark: float | None = None,
) -> Figure:
    """`labels` has a text for each point of some series. A vertical line stands at `x_mark`."""
    figure, axes = _frame(x_label, y_label, height=4.6)
    for (label, (x, y)), colour, marker in zip(series.items(), cycle(_COLOURS), cycle(_MARKERS)):
        size = 4 if np.size(x) > 1 else 9
        line = "-" if joined else ""
        axes.plot(x, y, label=label, color=colour, marker=marker, markersize=size, linestyle=line, alpha=0.8)
        for text, *point in zip((labels or {}).get(label, ()), np.ravel(x), np.ravel(y), strict=False):
            axes.annotate(text, (point[0], point[1]), (4, 4), textcoords="offset points", fontsize=8, color=colour)
    if x_mark is not None:
        axes.axvline(x_mark, color=_COLOURS[6], linewidth=0.8, linestyle=":")
    return _with_legend(figure, axes)


@_PLAIN_TEXT
def boxes(groups: Sequence[str], series: Mapping[str, Sequence[ArrayLike]], y_label: str, x_label: str = "") -> Figure:
    """Each series has a sample for each group."""
    figure, axes = _frame(x_label, y_label)
    places, width = _side_by_side(axes, groups, len(series))
    for (label, samples), colour, place in zip(series.items(), cycle(_COLOURS), places):
        axes.boxplot(
            samples,
            positions=place,
            widths=0.8 * width,
            label=label,
            manage_ticks=False,
            patch_artist=True,
            boxprops={"facecolor": colour, "alpha": 0.7},
            medianprops={"color": "black"},
            flierprops={"markersize": 3},
        )
    return _with_legend(figure, axes)


@_PLAIN_TEXT
def against_limit(
    commanded: Sequence[tuple[float, float]],
    measured: Sequence[tuple[float, float]],
    marks: Sequence[tuple[float, str]],
    x_label: str,
    y_label: str,
) -> Figure:
    """A commanded value holds until the next. Measured ones are not joined, so that a gap shows. Marks begin phases."""
    figure, axes = _frame(x_label, y_label, height=4.4)
    axes.step(*np.reshape(commanded, (-1, 2)).T, where="post", label="commanded", color=_COLOURS[0], linewidth=1.4)
    axes.plot(*np.reshape(measured, (-1, 2)).T, ".", label="measured", color=_COLOURS[1], markersize=3)
    for x, label in marks:
        axes.axvline(x, color=_COLOURS[7], linewidth=0.6, linestyle=":")
        axes.text(x, 1.02, label, transform=axes.get_xaxis_transform(), rotation=90, fontsize=8, va="bottom")
    axes.grid(visible=not marks, axis="x")
    return _with_legend(figure, axes)


def _frame(x_label: str, y_label: str, height: float = 3.8) -> tuple[Figure, Axes]:
    figure = Figure(figsize=(9, height), layout="constrained")
    axes = figure.add_subplot(xlabel=x_label, ylabel=y_label, axisbelow=True)
    axes.grid(color="#e3e7ec")
    axes.spines[["top", "right"]].set_visible(False)
    return figure, axes


def _side_by_side(axes: Axes, groups: Sequence[str], count: int) -> tuple[list[Floats], float]:
    centres, width = np.arange(len(groups), dtype=np.float64), 0.8 / max(count, 1)
    crowded = len(groups) > 5
    axes.set_xticks(centres, groups, rotation=25 * crowded, ha="right" if crowded else "center")
    axes.set_xlim(-0.6, len(groups) - 0.4)
    axes.grid(visible=False, axis="x")
    return [centres + (index - (count - 1) / 2) * width for index in range(count)], width


def _with_legend(figure: Figure, axes: Axes) -> Figure:
    if axes.get_legend_handles_labels()[0]:
        figure.legend(loc="outside right upper", frameon=False)
    return figure
