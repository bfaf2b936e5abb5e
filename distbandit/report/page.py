"""The report: one HTML file that loads nothing and runs nothing."""

import io
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
import pandas as pd

from distbandit.errors import InputError, shorten
from distbandit.reading.text import write_bytes
from distbandit.report import charts
from distbandit.report.figures import panel_images
from distbandit.report.style import COLOURS, GREY, styled
from distbandit.results import wording
from distbandit.results.ledger import HISTORY
from distbandit.results.places import Place, bucket_at
from distbandit.results.result import Result, StudyResult, load
from distbandit.results.wording import figure

LEADERS = 6  # Arms with a colour of their own.
FIRST_ROWS, MOST_ROWS = 15, 5000

TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader("distbandit.report", "."),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
)


def write_report(folder: Place, out: Place) -> None:
    """Write a results folder's page, over no file but an earlier page."""
    file, bucket = Path(out), bucket_at(str(out).rpartition("/")[0]) if bucket_at(out) else None
    if file.suffix.lower() not in (".html", ".htm"):
        if bucket:
            raise InputError(f"{out}: end the page's name in .html.")
        if file.is_file() and file.stat().st_size:
            raise InputError(f"{out} exists and is not an .html file, so it is left alone. Choose another --out.")
    page = render(load(folder)).encode()
    if bucket:
        bucket.upload(file.name, io.BytesIO(page))
    else:
        write_bytes(file, page)


def render(result: Result | StudyResult) -> str:
    about = {"result": result, "name": Path(str(result._place)).name}
    if isinstance(result, StudyResult):
        table = wording.study_table(result.table, result.info)
        return TEMPLATES.get_template("study.html").render(**about, figures=panel_images(result), table=table)
    with styled():
        return TEMPLATES.get_template("run.html").render(**about, **_about_run(result))


def _about_run(result: Result) -> dict[str, Any]:
    arms = wording.ranked(result)
    batches = result.batches[result.batches["batch"] != HISTORY]
    batches = batches[(batches["pulls"] + batches["failed"]).groupby(batches["batch"]).transform("sum") > 0]
    leaders = arms["arm"][:LEADERS].tolist()
    rows = _rows(
        (arms.assign(mean=arms["estimate"]) if result.info["job"].get("drift") else arms)[:MOST_ROWS], result._control
    )
    page: dict[str, Any] = {"answer": wording.answer(result), "first": rows[:FIRST_ROWS], "rest": rows[FIRST_ROWS:]}
    page |= {
        "legend": rows[:LEADERS],
        "others": len(arms) - len(leaders),
        "grey": GREY,
        "unlisted": len(arms) - len(rows),
    }
    page |= {"allocation": None, "regret": None, "latency": None, "errors": None}
    if batches.empty:
        return page

    page["allocation"] = charts.allocation(batches, leaders)
    page["chances"] = charts.win_probability(result, batches, leaders)
    sums = batches.groupby("batch").agg(
        pulls=("pulls", "sum"), arms=("pulls", np.count_nonzero), failed=("failed", "sum")
    )
    table = sums.reset_index().map("{:,}".format).rename(columns={"arms": "arms pulled"})
    if result.regret is not None:
        means = result.arms["true_mean"]
        gap = float(
            (means - (means.max() if result.info["job"]["reward"]["goal"] == "max" else means.min())).abs().mean()
        )
        page["regret"] = charts.regret(batches, gap)
        page["regret_words"] = (
            f"{figure(result.regret)}, where an even split would have lost {figure(gap * sums['pulls'].sum())}"
        )
    elif len(pulls := result.pulls):
        page["latency"] = charts.latency(pulls["seconds"])
        page["latency_words"] = (
            f"The median call took {figure(pulls['seconds'].median())} s, and 95% took at most"
            f" {figure(float(pulls['seconds'].quantile(0.95)))} s."
            f" {wording.count(int((pulls['attempts'] > 1).sum()), 'pull', 'pulls')}"
            f" needed a retry, and {pulls['error'].notna().sum():,} failed."
        )
        page["errors"] = _errors(pulls)
        table["seconds"] = batches.groupby("batch")["seconds"].first().map(figure).to_numpy()
    page["batches"] = (table if sums["failed"].any() else table.drop(columns="failed"))[:MOST_ROWS]
    return page


def _rows(arms: pd.DataFrame, control: str | None) -> list[dict[str, Any]]:
    low, high = arms["mean_low"], arms["mean_high"]
    shown = pd.concat([low[:FIRST_ROWS], high[:FIRST_ROWS], arms["mean"][:FIRST_ROWS]], ignore_index=True)
    start, span = shown.min(), (shown.max() - shown.min()) or 1.0

    def across(value: float) -> float:
        return round(float(np.clip((value - start) / span, 0, 1)) * 100, 1)

    return [
        {
            "arm": arm["arm"],
            "label": shorten(arm["label"], 400),
            "colour": COLOURS[rank] if rank < LEADERS else GREY,
            "pulls": f"{arm['pulls']:,}",
            "mean": figure(arm["mean"]),
            "interval": "" if pd.isna(below) else f"{figure(below)} to {figure(above)}",
            "bar": None if pd.isna(below) else (across(below), across(arm["mean"]), across(above)),
            "lift": "control" if arm["arm"] == control else wording.signed(arm["lift"]),
            "span": "" if arm["arm"] == control else wording.span(arm),
            "standing": wording.standing(arm),
        }
        for rank, ((_, arm), below, above) in enumerate(zip(arms.iterrows(), low, high, strict=True))
    ]


def _errors(pulls: pd.DataFrame) -> pd.DataFrame:
    """Count the commonest causes."""
    failed = pulls.dropna(subset="error")
    causes = failed["error"].str.replace(
        r'(?s)^arm ".*?", pull \d+(?: \(case ".*?"\))?: ([^\n]{0,200}).*', r"\1", regex=True
    )
    return causes.groupby(failed["arm"]).value_counts().nlargest(20).rename("pulls").reset_index()
