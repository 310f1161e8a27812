"""Figures' shared look: panels, colours, and labels that are never read as mathematics.

Margins are worked out from the labels' lengths. Matplotlib's layout engines, and its automatic
placing of titles, draw a figure several times over to measure them.
"""

import io
import math
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib import ticker

from lrrbayes.core.files import write_file
from lrrbayes.core.typing import Array
from lrrbayes.errors import SettingsError
from lrrbayes.results.notation import Notation

# Okabe and Ito's palette, which the colour-blind can tell apart.
PALETTE = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#555555")
BLUE, ORANGE, GREEN, PINK = PALETTE[:4]
GREY = PALETTE[-1]
# A figure's width in inches, which fills the report's column.
WIDTH = 10.0
# The height of a line of text, and the width of a character of a tick's label, in inches.
LINE = 0.2
_CHARACTER = 0.068
# The ratio of largest to least value beyond which an axis is logarithmic: on a linear one the
# small values would crowd into a twentieth of it.
_LOG_AXIS_RATIO = 20
# The characters that fit above a panel, in a row of four.
_LONGEST_LABEL = 44
# In points. Matplotlib parses a symbol again for each size that it is set in.
SYMBOL_SIZE = 10.5


def literal(label: Any) -> str:
    """A label that Matplotlib shows as it is."""
    text = str(label).replace("$", r"\$")
    return f" {text}" if text.startswith("_") else text


def shortened(label: Any) -> str:
    """A `literal` label, cut to fit a panel or a margin."""
    text = str(label)
    return literal(text if len(text) <= _LONGEST_LABEL else f"{text[: _LONGEST_LABEL - 3]}...")


def symbol_of(name: str, notation: Notation) -> str:
    """The symbol of a quantity that was given a symbol or a label; otherwise its name."""
    described = name in notation.symbols or name in notation.labels
    symbol = notation.symbol(name) if described else None
    return symbol.latex() if symbol else shortened(name)


def margin_for(labels: Iterable[str]) -> float:
    """The inches that these tick labels need."""
    return 0.25 + _CHARACTER * max(map(len, labels), default=0)


def panels(
    count: int,
    most_columns: int = 4,
    height: float = 1.3,
    *,
    left: float = 0.25,
    above: float = 2 * LINE,
    below: float = 0.0,
    footer: float = 0.0,
    header: float = 0.0,
    right: float = 0.25,
    heights: list[int] | None = None,
) -> Array:
    """A flat array of `count` axes in a new figure. All sizes are in inches.

    Args:
        count, most_columns: How many panels there are, and the most in a row.
        height: A panel's height; the mean if rows differ in their relative `heights`.
        left, above, below: Each panel's room for its labels, beside a line for its ticks.
        footer, header, right: The figure's room for a legend, a title and a colour scale.
    """
    rows = math.ceil(count / most_columns)
    columns = math.ceil(count / rows)
    under = below + 1.6 * LINE
    wide = WIDTH if columns != 2 or most_columns == 2 else 0.75 * WIDTH
    wide = wide if columns > 1 or most_columns == 1 else WIDTH / 2
    tall = rows * (above + height + under) + header + footer + 0.1
    figure = plt.figure(figsize=(wide, tall), layout="none")
    gap = left + 0.15
    grid = figure.add_gridspec(
        rows,
        columns,
        left=left / wide,
        right=1 - right / wide,
        top=1 - (header + above + 0.1) / tall,
        bottom=(footer + under) / tall,
        wspace=gap * columns / (wide - left - right - gap * (columns - 1)),
        hspace=(above + under) / height,
        height_ratios=heights,
    )
    axes = [figure.add_subplot(grid[i]) for i in range(count)]
    for ax in axes:
        ax.spines[["top", "right"]].set_visible(False)
        ax.tick_params(labelsize=8)
        ax.set_title("", y=1.0)
        ax.xaxis.set_label_coords(0.5, -(under - LINE * 1.1) / height)
        ax.yaxis.set_label_coords(-(left - 1.2 * LINE) / ax.get_position().width / wide, 0.5)
    return np.array(axes)


def name_panel(ax: Any, name: str, notation: Notation) -> None:
    """Head a panel with a quantity's symbol or name, and under that its label."""
    label = notation.labels.get(name)
    ax.set_title(symbol_of(name, notation), fontsize=SYMBOL_SIZE, y=1.0, pad=15 if label else 5)
    if label:
        place = {"xycoords": "axes fraction", "xytext": (0, 4), "textcoords": "offset points"}
        ax.annotate(shortened(label), (0.5, 1), ha="center", fontsize=7.5, color=GREY, **place)


def hide_y_axis(ax: Any) -> None:
    """Remove a vertical axis that has no scale worth reading."""
    ax.yaxis.set_visible(False)
    ax.spines["left"].set_visible(False)


def save_figure(figure: Any, path: Path) -> None:
    """Write `figure` in the format that `path` names, and close it."""
    image = io.BytesIO()
    kind = path.suffix.lower()[1:]
    try:
        if kind not in ("png", "pdf", "svg"):
            raise SettingsError(f"cannot draw in {path}; end its name with .png, .pdf or .svg")
        figure.savefig(image, format=kind, dpi=150)
    finally:
        plt.close(figure)
    write_file(path, image.getvalue())


def spans_decades(values: Array) -> bool:
    """Whether these values call for a logarithmic axis."""
    values = np.asarray(values)[np.isfinite(values)]
    return bool(len(values) and 0 < values.min() < values.max() / _LOG_AXIS_RATIO)


def value_axis(axis: Any, values: Array) -> None:
    """Give an axis few, whole labels, and a logarithmic scale if `values` span decades."""
    if spans_decades(values):
        axis.axes.set(**{f"{axis.axis_name}scale": "log"})
        few = np.nanmax(values) < 300 * np.nanmin(values)
        subs = (1, 3) if few else (1,)
        axis.set_major_locator(ticker.LogLocator(subs=subs, numticks=6 if few else 4))
        axis.set_major_formatter("{x:g}")
        axis.set_minor_locator(ticker.NullLocator())
    else:
        axis.set_major_locator(ticker.MaxNLocator(3, steps=[1, 2, 2.5, 5, 10]))
        axis.set_major_formatter("{x:z.8g}")


def legend_below(axes: Array) -> None:
    """One legend for all the axes, in their figure's footer."""
    entries: dict[str, Any] = {}
    for ax in axes:
        handles, labels = ax.get_legend_handles_labels()
        entries.update(zip(labels, handles, strict=True))
    figure = axes[0].figure
    columns = min(len(entries), 4 if figure.get_figwidth() > WIDTH / 2 else 2)
    settings = {"loc": "outside lower center", "frameon": False, "fontsize": 9}
    figure.legend(entries.values(), entries, ncols=columns, **settings)


def heatmap(table: Any, label: str, notation: Notation, limit: float = 0, header: float = 0) -> Any:
    """A table as colours, centred on zero if `limit` is given; returns the axes."""
    ticks = {}
    for key, labels, most in (("x", table.columns, 16), ("y", table.index, 64)):
        at = np.arange(0, len(labels), math.ceil(len(labels) / most))
        ticks[key] = at, [f"{x:.4g}" if isinstance(x, float) else x for x in labels[at]]
    across = [symbol_of(str(x), notation) for x in ticks["x"][1]]
    down = ticks["y"][1]
    down = [shortened(x) for x in down]
    named = table.columns.name or ""
    left = margin_for(down) + 1.5 * LINE
    height = min(13.0, 0.8 + 0.15 * len(table))
    plain = margin_for(x for x in across if not x.startswith("$"))
    symbolic = any(x.startswith("$") for x in across)
    turned = plain * len(across) > WIDTH - left
    below = plain * turned + LINE * bool(named)
    ax = panels(1, 1, height, left=left, right=1.2, above=0, below=below, header=header)[0]
    colours = {"cmap": "RdBu_r", "vmin": -limit, "vmax": limit} if limit else {"cmap": "viridis_r"}
    image = ax.pcolormesh(table.to_numpy(dtype=float), **colours)
    ax.set_xticks(
        ticks["x"][0] + 0.5, across, rotation=90 * turned, fontsize=SYMBOL_SIZE if symbolic else 8
    )
    ax.set_yticks(ticks["y"][0] + 0.5, down)
    ax.set(xlabel=literal(named), ylabel=literal(table.index.name or ""), ylim=(len(table), 0))
    box = ax.get_position()
    share = min(1, 4 / height)
    bar = (box.x1 + 0.02, box.y1 - share * box.height, 0.015, share * box.height)
    scale = ax.figure.colorbar(image, ax.figure.add_axes(bar), ticks=ticker.MaxNLocator(4))
    scale.set_label(literal(label), fontsize=8)
    scale.ax.tick_params(labelsize=8)
    return ax
