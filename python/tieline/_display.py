"""Shows a report in Python: its charts with matplotlib, or its page within a notebook."""

import re
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from .errors import InputError, import_extra

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# These are the report's colours, from Okabe and Ito's palette.
COLOURS = ["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#3c3c3c"]
STROKES: dict[str, dict[str, Any]] = {
    "Solid": {"linewidth": 1.5},
    "Dashed": {"linewidth": 1, "linestyle": "--"},
    "Dots": {"linestyle": "", "marker": "."},
    "Marks": {"linestyle": "", "marker": "o"},
}
# The values of a runaway are not drawn beyond this size.
LARGEST_DRAWN = 1e100
# A notebook's file keeps all that it shows, so an embedded report is cut to this length.
MOST_CHARACTERS = 250_000
LEFT_OUT = "<p>A large {} is left out here. <code>plot()</code> draws the charts, and <code>save(folder)</code> writes the whole report.</p>"


def plotted(page: dict[str, Any], title: str) -> "Figure":
    pyplot = import_extra("matplotlib.pyplot")
    sections = [section for section in [page.get("opening"), *page.get("sections", [])] if section]
    everything = [chart for section in sections for chart in section["charts"]]
    charts = [chart for chart in everything if title.lower() in chart["title"].lower()]
    if not charts:
        known = "; ".join(chart["title"] for chart in everything)
        raise InputError(f"no chart has that title; they are: {known}" if known else "this job's report has no chart")
    columns = min(len(charts), 2)
    rows = -(-len(charts) // columns)
    figure: Figure = pyplot.figure(figsize=(5.5 * columns, 3.4 * rows), layout="constrained")
    for place, chart in enumerate(charts, 1):
        draw(figure.add_subplot(rows, columns, place), chart)
    if "inline" in pyplot.get_backend():
        figure._repr_mimebundle_ = partial(close_once_shown, figure)  # type: ignore[attr-defined]
    return figure


def close_once_shown(figure: "Figure", **_: Any) -> dict[str, Any]:
    """A notebook shows a cell's value and then each open figure, so an open figure would appear twice."""
    import_extra("matplotlib.pyplot").close(figure)
    return {}


def escaped_label(name: str) -> str:
    """To matplotlib, a dollar begins a formula, and a leading underscore hides a label."""
    return " " * name.startswith("_") + name.replace("$", r"\$")


def draw(axes: "Axes", chart: dict[str, Any]) -> None:
    for series in chart["series"]:
        x, y = np.array(series["points"], dtype=float).reshape(-1, 2).T
        style = {"color": COLOURS[series["colour"] % len(COLOURS)], **STROKES[series["stroke"]]}
        axes.plot(x, np.where(abs(y) < LARGEST_DRAWN, y, np.nan), label=escaped_label(series["name"]) or None, **style)
    for name, level in chart["levels"]:
        axes.axhline(level, color=COLOURS[-1], linestyle=":", label=name)
    left, right = axes.get_xlim()
    right = max(right, chart["reach"] or right)
    for index, (start, end) in enumerate(chart["shaded"]):
        name = None if index else chart["shade_name"]
        axes.axvspan(start, min(end, right), color=COLOURS[1], alpha=0.12, linewidth=0, label=name)
    if chart["categories"]:
        axes.set_xticks(range(len(chart["categories"])), chart["categories"])
    if chart.get("rows"):
        axes.set_yticks(-np.arange(len(chart["rows"])), [escaped_label(name) for name in chart["rows"]])
    if chart["ceiling"] is not None and axes.dataLim.ymin < chart["ceiling"] < axes.get_ylim()[1]:
        axes.set_ylim(axes.dataLim.ymin - 0.05 * (chart["ceiling"] - axes.dataLim.ymin), chart["ceiling"])
    axes.set(
        title=escaped_label(chart["title"]), xlabel=escaped_label(chart["x_label"]), ylabel=chart["y_label"], xlim=(left, right)
    )
    axes.grid(alpha=0.3)
    if axes.get_legend_handles_labels()[0]:
        axes.legend(fontsize="small", ncols=2)


def embedded(page: str) -> str:
    """The page in an iframe. If the page is too long, its largest drawings and tables are left out."""
    parts = re.split(r"(<svg.*?</svg>|<table>.*?</table>)", escaped_attribute(page), flags=re.DOTALL)
    excess = sum(map(len, parts)) - MOST_CHARACTERS
    for index in sorted(range(1, len(parts), 2), key=lambda index: -len(parts[index])):
        if excess <= 0:
            break
        note = LEFT_OUT.format("drawing" if parts[index].startswith("<svg") else "table")
        excess -= len(parts[index]) - len(note)
        parts[index] = note
    return f"<iframe title='Report' sandbox srcdoc='{''.join(parts)}' style='width: 100%; height: 760px; border: 0'></iframe>"


def escaped_attribute(page: str) -> str:
    """Escapes the page for an attribute in single quotes, which spares escaping its many double quotes."""
    return page.replace("&", "&amp;").replace("'", "&#39;")
