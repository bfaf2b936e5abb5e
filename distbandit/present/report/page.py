"""The report: one HTML file that loads nothing, and runs no script but its own."""

import base64
import hashlib
import io
import re
from pathlib import Path

import jinja2
from markupsafe import Markup, escape

from distbandit.errors import InputError
from distbandit.present import wording
from distbandit.present.report.figures import panel_images
from distbandit.present.report.run_page import about_run
from distbandit.present.report.style import styled
from distbandit.reading.text import write_bytes
from distbandit.runs.result import Result, StudyResult, load
from distbandit.store.places import Place, bucket_at, is_address

TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader("distbandit.present.report", "."),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
)
SCRIPT = Path(__file__).with_name("cells.js").read_text(encoding="utf-8")
TEMPLATES.globals["script"] = SCRIPT
TEMPLATES.globals["script_hash"] = base64.b64encode(hashlib.sha256(SCRIPT.encode()).digest()).decode()
TEMPLATES.filters["thousands"] = "{:,}".format
TEMPLATES.filters["with_code"] = lambda text: Markup(
    re.sub("`([a-z0-9_:{},.+ -]+)`", r"<code>\1</code>", str(escape(text)))
)


def write_report(folder: Place, out: Place) -> None:
    """Write a results folder's page, over no file but an earlier page."""
    file, bucket = Path(out), bucket_at(str(out).rpartition("/")[0]) if is_address(out) else None
    if file.suffix.lower() not in (".html", ".htm"):
        if bucket:
            raise InputError(f"{out}: end the page's name in .html.")
        if file.is_file() and file.stat().st_size:
            raise InputError(f"{out} exists and is not an .html file, so it is left alone. Choose another --out.")
    page = render(load(folder)).encode(errors="replace")
    if bucket:
        bucket.upload(file.name, io.BytesIO(page))
    else:
        write_bytes(file, page)


def render(result: Result | StudyResult) -> str:
    about: dict[str, object] = {"result": result, "name": Path(str(result._place)).name}
    if isinstance(result, StudyResult):
        table = wording.study_table(result.table, result.info)
        about |= {"figures": panel_images(result), "table": table, "winner": _least_regret(result)}
        return TEMPLATES.get_template("study.html").render(**about)
    with styled():
        return TEMPLATES.get_template("run.html").render(**about, **about_run(result))


def _least_regret(study: StudyResult) -> str:
    table = study.table
    if table["policy"].nunique() < 2:
        return ""
    wins = table["policy"][table["regret"] == table.groupby(["instance", "horizon"])["regret"].transform("min")]
    (policy, times), total = next(wins.value_counts().items()), table.groupby(["instance", "horizon"]).ngroups
    return f"{policy} has the least mean regret in {times:,} of the {total:,} settings of instance and horizon."
