"""A study's figures: regret or batches against the horizon, with bars of one standard deviation."""

from collections.abc import Iterator
from typing import Any, NamedTuple

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, NullFormatter

from distbandit.errors import shorten
from distbandit.present.report.style import COLOURS, data_url, short_number, styled
from distbandit.runs.result import StudyResult

MARKERS = "osD^vP<X>*hp"
ACROSS = 3


class Panel(NamedTuple):
    show: str
    instance: str
    policies: list[str]


def _figures(result: StudyResult) -> Iterator[tuple[str, list[Panel]]]:
    study = result.info["study"]
    labels = [policy["label"] for policy in study["policies"]]
    for name, groups in study["figures"].items():
        yield (
            name,
            [
                Panel(group["show"], instance, group["policies"] or labels)
                for group in groups
                for instance in group["instances"] or study["instances"]
            ],
        )


def _draw(axes: Axes, result: StudyResult, panel: Panel) -> dict[str, Any]:
    """Draw one panel, and give its curves by label."""
    labels = [policy["label"] for policy in result.info["study"]["policies"]]
    table = result.table[(result.table["instance"] == panel.instance) & result.table["policy"].isin(panel.policies)]
    curves = {}
    for label in panel.policies:
        rows, turn = table[table["policy"] == label], labels.index(label)
        if len(rows):
            curves[label] = axes.errorbar(
                rows["horizon"],
                rows[panel.show],
                yerr=rows[f"{panel.show}_std"].fillna(0),
                color=COLOURS[turn % len(COLOURS)],
                marker=MARKERS[turn % len(MARKERS)],
                linestyle="--" if label.endswith("-") else "-",
                markersize=4,
                markerfacecolor="white",
                linewidth=1.2,
                elinewidth=0.7,
                capsize=2,
            )
    if len(table) and table["horizon"].max() > 50 * table["horizon"].min():
        axes.set_xscale("log")
    if len(table) and table[panel.show].max() > (8 if panel.show == "batches" else 200) * table[panel.show].min() > 0:
        axes.set_yscale("log")
        axes.set_ylim(bottom=table[panel.show].min() / 1.5)
    else:
        axes.set_ylim(bottom=0)
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_formatter(FuncFormatter(short_number))
        axis.set_minor_formatter(NullFormatter())
    axes.set(title=shorten(panel.instance, 40), xlabel="horizon", ylabel=panel.show)
    return curves


def _figure(result: StudyResult, panels: list[Panel]) -> Figure:
    across = min(len(panels), ACROSS)
    down = -(-len(panels) // across)
    figure = Figure(figsize=(3.3 * across + 0.4, 2.6 * down + 0.6))
    curves: dict[str, Any] = {}
    for place, panel in enumerate(panels, 1):
        curves |= _draw(figure.add_subplot(down, across, place), result, panel)
    if curves:
        columns = max(1, min(len(curves), 42 * across // (min(max(map(len, curves)), 30) + 6)))
        figure.legend(
            curves.values(), [shorten(label, 30) for label in curves], loc="outside lower center", ncols=columns
        )
    return figure


def write_figures(result: StudyResult) -> None:
    """Write each figure to the folder's figures/, as PNG and PDF."""
    (result.folder / "figures").mkdir(exist_ok=True)
    with styled():
        for name, panels in _figures(result):
            figure = _figure(result, panels)
            figure.savefig(result.folder / "figures" / f"{name}.png", dpi=200)
            figure.savefig(result.folder / "figures" / f"{name}.pdf")


def panel_images(result: StudyResult) -> dict[str, list[tuple[str, str]]]:
    """Give each figure as a description and an image for each panel, so that a narrow page can stack them."""
    with styled():
        return {
            name: [(f"{panel.show} on {panel.instance}", data_url(_figure(result, [panel]))) for panel in panels]
            for name, panels in _figures(result)
        }
