"""How long a report takes to write, open and search, beside a plain HTML table of the same cells. Needs Chromium."""

import html
import shutil
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
from common import check, finish, seconds, side_by_side
from playwright.sync_api import Page, sync_playwright

import distbandit
from distbandit.present.report.page import write_report

ARMS, WORDS = 20, 130
VOCABULARY = np.array(["answer", "because", "the", "number", "which", "follows", "therefore", "sum", "of"])
PAINTED = "new Promise(done => requestAnimationFrame(() => setTimeout(done)))"


def answer(pull: distbandit.Pull) -> dict[str, object]:
    said = " ".join(pull.rng.choice(VOCABULARY, WORDS))
    return {"reward": pull.rng.random() < 0.7, "output": said, "reason": said[:100], "cost": 0.01}


def open_file(page: Page, file: Path) -> None:
    page.goto(file.as_uri(), timeout=0)
    page.evaluate(PAINTED)


def search(page: Page) -> None:
    page.fill("[name=query]", "which follows therefore sum")
    page.evaluate(PAINTED)


def main(page: Page, scratch: Path) -> None:
    for cells in (20_000, 200_000):
        cases = [{"question": f"What is case {n}?", "topic": n % 8} for n in range(cells // ARMS)]
        job = {"cases": cases, "arms": list(map(str, range(ARMS))), "policy": "uniform", "seed": 1, "worker": answer}
        result, report = distbandit.run(job, scratch / str(cells), "inline"), scratch / f"{cells}.html"
        writing = seconds(partial(write_report, result.folder, report))
        (opening,) = side_by_side(partial(open_file, page, report))
        shown, searching = page.inner_text("#found"), seconds(partial(search, page))
        print(f"{cells:,} cells: {report.stat().st_size / 1e6:.1f} MB, written in {writing:.1f} s. It lists {shown}")
        print(f"It opens in {opening:.2f} s, and is searched in {searching:.2f} s.")
        check("seconds to open", opening, at_most=2)
        if cells == 20_000:
            table = result.pulls.pivot(index="case", columns="arm", values="output").map(html.escape)
            rows = "".join(f"<tr><td>{'<td>'.join(row)}" for row in table.to_numpy())
            (plain := scratch / "plain.html").write_text(f"<!doctype html><table>{rows}</table>")
            print(f"A plain table opens in {side_by_side(partial(open_file, page, plain), rounds=3)[0]:.2f} s.")


if __name__ == "__main__":
    with sync_playwright() as playwright, tempfile.TemporaryDirectory() as folder:
        main(playwright.chromium.launch(executable_path=shutil.which("chromium")).new_page(), Path(folder))
    finish()
