"""Figures' shared look: panels, colours, and labels that are never read as mathematics."""

import io
import math
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np

from lrrbayes._files import write_file
from lrrbayes._typing import Array
from lrrbayes.errors import SettingsError

# Okabe and Ito's palette, which the colour-blind can tell apart.
PALETTE = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#555555")
BLUE, ORANGE, GREEN, GREY = *PALETTE[:3], PALETTE[-1]
WIDTH = 10.0


def literal(label: Any) -> str:
    """A label that Matplotlib shows as it is."""
    text = str(label).replace("$", r"\$")
    return f" {text}" if text.startswith("_") else text


def panels(count: int, most_columns: int = 5, height: float = 2.0, **settings: Any) -> Array:
    """A flat array of `count` axes in a new figure."""
    rows = math.ceil(count / most_columns)
    columns = math.ceil(count / rows)
    size = (min(WIDTH, 3.6 * columns + 3), rows * height + 0.5)
    figure = plt.figure(figsize=size, layout="constrained")
    axes = [figure.add_subplot(rows, columns, i + 1, **settings) for i in range(count)]
    for ax in axes:
        ax.spines[["top", "right"]].set_visible(False)
        ax.tick_params(labelsize=8)
    return np.array(axes)


def save_figure(figure: Any, path: Path) -> None:
    """Write `figure` in the format that `path` names, and close it."""
    image, kind = io.BytesIO(), path.suffix.lower()[1:]
    try:
        if kind not in ("png", "pdf", "svg"):
            raise SettingsError(f"cannot draw in {path}; end its name with .png, .pdf or .svg")
        figure.savefig(image, format=kind, dpi=150)
    finally:
        plt.close(figure)
    write_file(path, image.getvalue())


def value_axis(ax: Any, values: Array) -> None:
    """Give the horizontal axis few, whole labels; logarithmic if the values span two decades."""
    values = values[np.isfinite(values)]
    if len(values) and 0 < values.min() < values.max() / 100:
        ax.set_xscale("log")
        ax.xaxis.get_major_locator().set_params(numticks=5)
        ax.xaxis.set_major_formatter("{x:g}")
        ax.xaxis.set_minor_locator(plt.NullLocator())
    else:
        ax.locator_params(axis="x", nbins=3)
        ax.ticklabel_format(axis="x", useOffset=False, scilimits=(-5, 5))


def legend_below(axes: Array) -> None:
    """One legend for all the axes."""
    entries: dict[str, Any] = {}
    for ax in axes:
        handles, labels = ax.get_legend_handles_labels()
        entries.update(zip(labels, handles, strict=True))
    settings = {"loc": "outside lower center", "frameon": False, "fontsize": 9}
    axes[0].figure.legend(entries.values(), entries, ncols=min(len(entries), 4), **settings)


def heatmap(table: Any, label: str, limit: float | None = None) -> Any:
    """A table as colours, centred on zero if `limit` is given; returns the axes."""
    ax = panels(1, height=min(14.0, 1.2 + 0.2 * len(table)))[0]
    ax.figure.set_figwidth(WIDTH)
    colours = {"cmap": "RdBu_r", "vmin": -limit, "vmax": limit} if limit else {"cmap": "viridis_r"}
    image = ax.imshow(table.to_numpy(dtype=float), aspect="auto", interpolation="none", **colours)
    for axis, labels, most in ((ax.xaxis, table.columns, 16), (ax.yaxis, table.index, 64)):
        at = np.arange(0, len(labels), math.ceil(len(labels) / most))
        axis.set_ticks(at, [f"{x:.4g}" if isinstance(x, float) else literal(x) for x in labels[at]])
        axis.set_label_text(literal(labels.name or ""))
    ax.figure.colorbar(image, label=literal(label), shrink=min(1, 25 / len(table)))
    return ax
