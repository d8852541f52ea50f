"""A chart as a Matplotlib figure, and as SVG for a page."""

import io
import math
import re
import textwrap
import warnings
from functools import cache
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib import font_manager, ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from kaburi.reports.document import Chart, Mark, Panel, Series, Surface
from kaburi.reports.formatting import figures

_NAMED = {"prior": "#8a8f98", "posterior": "#0b62a4", "data": "#1b1b1b", "alert": "#c2410c"}
# Okabe and Ito's colours, which readers with colour blindness can tell apart.
_PALETTE = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#d55e00", "#56b4e9", "#333333", "#999933")
_JAPANESE = ("Noto Sans CJK JP", "Hiragino Sans", "Yu Gothic", "Meiryo", "IPAexGothic")
_WIDTH = 9.0  # inches, as are the margins below
_LETTER = 0.072
_KEY = 0.65  # beside a map
_LINE = 0.16
_CATEGORY_LETTERS, _MOST_LINES = 52, 4


@cache
def _style() -> Any:
    installed = {font.name for font in font_manager.fontManager.ttflist}
    return {
        "font.family": ["DejaVu Sans", *(name for name in _JAPANESE if name in installed)],
        "font.size": 9,
        "axes.titlesize": 9.5,
        "axes.titlelocation": "left",
        "axes.titley": 1.0,
        "axes.spines.top": False,
        "axes.spines.right": False,
        "axes.edgecolor": "#666666",
        "axes.grid": True,
        "axes.axisbelow": True,
        "axes.formatter.useoffset": False,
        "grid.color": "#e8e8e8",
        "legend.frameon": False,
        "text.parse_math": False,  # a "$" in a user's name is a "$"
        "svg.fonttype": "none",  # the browser sets the text, in whatever script it is
    }


class _ShownFigure(Figure):
    """Shows itself in a notebook, whether or not pyplot has been set up there."""

    def _repr_png_(self) -> bytes:
        image = io.BytesIO()
        with mpl.rc_context(_style()):
            self.savefig(image, format="png", dpi=90)
        return image.getvalue()


def _numbers(values: list[float | None] | None) -> np.ndarray:
    return np.array(values, dtype=float)


def _draw_series(axes: Axes, series: Series, panel: Panel, slot: int, slots: int) -> None:
    colour = (
        _NAMED[series.colour] if isinstance(series.colour, str) else _PALETTE[series.colour % len(_PALETTE)]
    )
    x, y, label = _numbers(series.x), _numbers(series.y), series.label
    banded = series.lower is not None and series.upper is not None
    lower, upper = (_numbers(series.lower), _numbers(series.upper)) if banded else (y, y)
    if series.style in ("line", "dashed"):
        along = (y, x) if panel.sideways else (x, y)
        axes.plot(*along, color=colour, lw=1.8, ls="--" if series.style == "dashed" else "-", label=label)
        if banded:
            fill = axes.fill_betweenx if panel.sideways else axes.fill_between
            fill(x, lower, upper, color=colour, alpha=0.18, lw=0)
        return
    width = 0.8 / slots
    x = x + (slot - (slots - 1) / 2) * width * (1 if series.style == "bars" else 0.6) * bool(panel.categories)
    if series.style in ("bars", "spans"):
        if series.style == "spans" and series.colour in _NAMED:  # an interval, as pale as a band
            colour += "44"
        start, end = (np.zeros_like(y), y) if series.style == "bars" else (lower, upper)
        (axes.barh if panel.sideways else axes.bar)(
            x, end - start, width * 0.9, start, color=colour, label=label
        )
    else:
        face = "white" if series.style == "open" else colour
        size = 8 if panel.surface else 4.5 if len(x) < 150 else 2
        along = (y, x) if panel.sideways else (x, y)
        axes.plot(*along, "o", ms=size, color=colour, mfc=face, label=label, zorder=3)
    if banded and series.style != "spans":
        whiskers = axes.hlines if panel.sideways else axes.vlines
        whiskers(x, lower, upper, color="#333333" if series.style == "bars" else colour, lw=1.4)


def _draw_mark(axes: Axes, mark: Mark, sideways: bool) -> None:
    look: dict[str, Any] = {"color": _NAMED["alert"], "lw": 1, "ls": (0, (4, 3))}
    words: dict[str, Any] = {"color": _NAMED["alert"], "fontsize": 8, "textcoords": "offset points"}
    if (mark.axis == "y") != sideways:
        axes.axhline(mark.value, **look)
        axes.annotate(mark.label, (0, mark.value), (3, 3), axes.get_yaxis_transform(), **words)
    else:
        axes.axvline(mark.value, **look)
        axes.annotate(mark.label, (mark.value, 1), (3, -1), axes.get_xaxis_transform(), va="top", **words)


def _draw_surface(axes: Axes, surface: Surface) -> None:
    """To scale unless it is very slender, with its key on the right."""
    (low, high), place = sorted(surface.scale), axes.get_position()
    colours = mpl.colormaps["YlOrRd" if surface.scale[0] == low else "YlOrRd_r"].with_extremes(bad="#d9d9d9")
    image = axes.imshow(
        np.array(surface.rows, dtype=float),
        colours,
        vmin=low,
        vmax=high,
        origin="lower",
        extent=(*surface.x, *surface.y),
        interpolation="none",
        aspect=_map_shape(surface) * np.ptp(surface.x) / np.ptp(surface.y),
    )
    axes.grid(False)
    axes.set_position((place.x0, place.y0, place.width - _KEY / _WIDTH, place.height))
    drawn = axes.get_position()
    key = axes.figure.add_axes((drawn.x1 + 0.1 / _WIDTH, drawn.y0, 0.12 / _WIDTH, drawn.height))
    axes.figure.colorbar(image, key, ticks=ticker.MaxNLocator(4, steps=[1, 2, 5, 10]))


def _map_shape(surface: Surface) -> float:
    """Its height over its width, as drawn."""
    return float(np.clip(np.ptp(surface.y) / np.ptp(surface.x), 0.12, 3))


def _log_axis(axes: Axes, which: str) -> None:
    (axes.set_xscale if which == "x" else axes.set_yscale)("log")
    axis = axes.xaxis if which == "x" else axes.yaxis
    low, high = axis.get_view_interval()
    if math.log10(high / low) < 0.8:
        axis.set_major_locator(ticker.MaxNLocator(4))
    else:
        axis.set_major_locator(ticker.LogLocator(subs=(1, 3) if high / low < 100 else (1,), numticks=6))
    axis.set_major_formatter(ticker.FuncFormatter(lambda value, _: figures(value)))
    axis.set_minor_locator(ticker.NullLocator())


def _lines(text: str, letters: int = _CATEGORY_LETTERS) -> list[str]:
    return textwrap.wrap(text, letters, max_lines=_MOST_LINES, placeholder="…")


def _draw_panel(axes: Axes, panel: Panel, letters: int) -> None:
    axes.use_sticky_edges = any(series.style == "bars" for series in panel.series)
    drawn = [series for series in panel.series if series.x]
    beside = [id(x) for x in drawn if x.style in ("bars", "spans") or (x.lower and x.style == "points")]
    for series in drawn:
        slot, slots = (beside.index(id(series)), len(beside)) if id(series) in beside else (0, 1)
        _draw_series(axes, series, panel, slot, slots)
    if panel.surface:
        _draw_surface(axes, panel.surface)
    for mark in panel.marks:
        _draw_mark(axes, mark, panel.sideways)
    x_axis, y_axis = (axes.yaxis, axes.xaxis) if panel.sideways else (axes.xaxis, axes.yaxis)
    for axis in (x_axis, y_axis):
        axis.set_major_locator(ticker.MaxNLocator(6, steps=[1, 2, 5, 10]))
    for is_log, axis in ((panel.x_log, x_axis), (panel.y_log, y_axis)):
        if is_log:
            _log_axis(axes, "x" if axis is axes.xaxis else "y")
    if panel.categories:
        x_axis.set_ticks(range(len(panel.categories)), ["\n".join(_lines(x)) for x in panel.categories])
        x_axis.grid(False)
        ends = (-1.1 if panel.sideways and panel.marks else -0.6, len(panel.categories) - 0.4)
        axes.set_ylim(ends[::-1]) if panel.sideways else axes.set_xlim(ends)
    if panel.y_range:
        (axes.set_xlim if panel.sideways else axes.set_ylim)(panel.y_range)
    axes.set_title("\n".join(_lines(panel.title, letters)))
    x_axis.set_label_text(panel.x_label)
    y_axis.set_label_text(panel.y_label)


def _legend(figure: Figure, columns: int) -> None:
    entries = {
        label: handle
        for axes in figure.axes
        for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    figure.legend(entries.values(), entries, loc="upper right", ncols=columns, borderaxespad=0.2)


def figure(chart: Chart) -> Figure:
    """Draw a chart. Its margins are fixed, which is several times faster than letting Matplotlib measure.

    Parameters
    ----------
    chart
        From ``tornado``, a model's ``paper_charts`` or a document's ``charts``.

    Returns
    -------
    matplotlib.figure.Figure
        It shows itself in a notebook; ``savefig`` writes it.

    Examples
    --------
    >>> line = Series(x=[0, 50], y=[3.8, 2.1])
    >>> len(figure(Chart(title="β by age", panels=[Panel(series=[line])])).axes)
    1
    """
    shapes = [_map_shape(panel.surface) for panel in chart.panels if panel.surface]
    columns = 1 if shapes and max(shapes) < 0.3 else min(chart.columns, len(chart.panels))
    rows = math.ceil(len(chart.panels) / columns)
    listed = [panel.categories for panel in chart.panels if panel.sideways]
    left, height = 0.68, (2.7, 2.5, 2.0, 1.45)[min(columns, 4) - 1]
    if listed:
        wrapped = [_lines(name) or [""] for names in listed for name in names]
        left = 0.3 + _LETTER * max(len(line) for lines in wrapped for line in lines)
        height = 0.3 + (0.1 + _LINE * max(map(len, wrapped))) * max(map(len, listed))
    if shapes:
        height = min(max(shapes) * (_WIDTH / columns - left - _KEY - 0.15), 3.6)
    labels = {series.label for panel in chart.panels for series in panel.series if series.label and series.x}
    legend_columns = max(1, int(_WIDTH / (0.65 + _LETTER * max(map(len, labels), default=0))))
    legend = (
        0.06 + 0.2 * math.ceil(len(labels) / legend_columns) if chart.shared_legend and len(labels) > 1 else 0
    )
    cell, below, right = _WIDTH / columns, 0.52, 0.15
    letters = max(int((cell - left) / _LETTER) + 2, 12)
    above = 0.13 + _LINE * max(len(_lines(panel.title, letters)) for panel in chart.panels)
    row_height = above + height + below
    total = legend + rows * row_height
    with mpl.rc_context(_style()):
        drawing = _ShownFigure((_WIDTH, total))
        for number, panel in enumerate(chart.panels):
            row, column = divmod(number, columns)
            corner = ((column * cell + left) / _WIDTH, ((rows - 1 - row) * row_height + below) / total)
            axes = drawing.add_axes((*corner, (cell - left - right) / _WIDTH, height / total))
            _draw_panel(axes, panel, letters)
            if not chart.shared_legend and any(series.label for series in panel.series):
                axes.legend(fontsize=8)
        if legend:
            _legend(drawing, legend_columns)
    return drawing


def svg(chart: Chart, number: int) -> str:
    """The ``<svg>`` element alone, with ids that differ from those of the page's other charts."""
    text = io.StringIO()
    with mpl.rc_context(_style() | {"svg.hashsalt": f"chart{number}"}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure(chart).savefig(
            text, format="svg", metadata=dict.fromkeys(("Date", "Creator", "Format", "Type"))
        )
    element = text.getvalue()[text.getvalue().index("<svg") :]
    element = re.sub(r'<g id="[^"]*"', "<g", element)
    element = re.sub(r'^<svg[^>]*?(viewBox="[^"]*")[^>]*>', r"<svg \1>", element)
    return re.sub(r'(style="[^"]*\'DejaVu Sans\'[^;"]*)', r"\1, Verdana, sans-serif", element)
