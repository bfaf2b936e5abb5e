"""The data of a page's table of cases by arms, which cells.js draws."""

import json
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from distbandit.beliefs.measured import COST, SECONDS
from distbandit.errors import shorten
from distbandit.present.leaderboard import Leaderboard
from distbandit.present.report.case_rows import CaseRows
from distbandit.present.wording import Unit, cause, count
from distbandit.store.journal import Journal

MOST_PULLS, MOST_ARMS, MOST_BYTES = 50_000, 1000, 25_000_000
SHORTEST_CUT, LONGEST_CUT = 1000, 20_000  # Characters of one text. The more pulls there are, the sooner it is cut.


class Cells(NamedTuple):
    """`data` is JSON that may stand in a script element. `notes` say what it leaves out."""

    data: str
    comparison: str
    notes: list[str]


def cells(board: Leaderboard, journal: Journal) -> Cells | None:
    rows, arms = CaseRows(board.result), _arms(board)
    stored = _StoredPulls(journal, arms["arm"][:MOST_ARMS].tolist(), rows.ids)
    if (pulls := stored.scores()).empty:
        return None
    scores = pulls.groupby(["case", "arm"])["reward"].mean().dropna().reset_index()
    first, second = (board.sign * scores[scores["arm"] == arm].set_index("case")["reward"] for arm in (0, 1))
    gaps = (first - second).dropna()

    tried = pulls.groupby("case").size()[_most_useful_first(pulls, scores, first, gaps)]
    sizes = tried[: max(1, int((tried.cumsum() <= MOST_PULLS).sum()))]
    longest = int(np.clip(0.8 * MOST_BYTES / sizes.sum(), SHORTEST_CUT, LONGEST_CUT))
    measures = [COST, SECONDS, *journal.metrics()]
    kept = _as_many_as_fit(rows, stored.whole(sizes.index.tolist(), measures, longest), longest)

    faults = {name: words for name, words in board.result._oracle.reply_faults.items() if name != "no_usage"}
    names = [shorten(label, 200) for label in arms["label"][:MOST_ARMS]]
    about = {
        "arms": names,
        "sign": board.sign,
        "passMark": float(f"{np.nan_to_num(sum(board.extremes) / 2):.4g}"),
        "unit": Unit().around if board.unit.name == "%" else board.unit.around,
        "measures": [[shorten(name), (board.cost_unit if name == COST else Unit()).around] for name in measures],
        "faults": {measures.index(name): words for name, words in faults.items() if name in measures},
        "breakdowns": [_breakdown(board, *column, scores, list(kept)) for column in rows.categories().items()],
    }
    return Cells(
        data=f'{{"about":{_as_json(about)},"cases":[{",".join(kept.values())}]}}',
        comparison=_comparison(gaps, *names[:2]) if len(gaps) else "",
        notes=list(_notes(rows, len(kept), len(tried), len(arms), longest if stored.has_cut else None)),
    )


def _arms(board: Leaderboard) -> pd.DataFrame:
    """The leader, the arm that it is set beside, and then those that were tried most."""
    arms = board.arms[board.arms["pulls"] + board.arms["failed"] > 0]
    rival = arms[(arms["arm"] == board.rival) & arms["allowed"]]
    most_tried = arms.sort_values("pulls", ascending=False, kind="stable")
    return pd.concat([arms[:1], rival, most_tried]).drop_duplicates("arm")


class _StoredPulls:
    """Reads a run's pulls block by block. It gives arms and cases as their places in the two lists."""

    def __init__(self, journal: Journal, arms: list[str], cases: list[str]) -> None:
        self._journal, self.has_cut = journal, False
        self._names = {"arm": pa.array(arms, pa.string()), "case": pa.array(cases, pa.string())}

    def _blocks(self, columns: list[str]) -> Iterator[pa.Table]:
        for block in self._journal.blocks(["arm", "case", "reward", *columns]):
            for place, (name, known) in enumerate(self._names.items()):
                block = block.set_column(place, name, pc.index_in(block[name], known))
            yield block.filter(pc.field("arm").is_valid() & pc.field("case").is_valid())

    def scores(self) -> pd.DataFrame:
        blocks = (block.set_column(3, "failed", block["error"].is_valid()) for block in self._blocks(["error"]))
        frame: pd.DataFrame = pa.concat_tables(blocks).to_pandas()
        return frame

    def whole(self, cases: list[int], measures: list[str], longest: int) -> dict[int, list[list[Any]]]:
        """Give some cases' pulls, each as its arm, reward, output, reason and error, and a list of the `measures`."""
        found: dict[int, list[list[Any]]] = {case: [] for case in cases}
        for block in self._blocks(["output", "reason", "error", *measures]):
            columns = block.filter(pc.field("case").isin(cases)).to_pydict().values()
            for arm, case, reward, output, reason, error, *numbers in zip(*columns, strict=True):
                texts = output, reason, error and cause(error)
                self.has_cut |= any(len(text) > longest for text in texts if text)
                rounded = [number and float(f"{number:.6g}") for number in numbers]
                found[case].append([arm, reward, *(text and shorten(text, longest) for text in texts), rounded])
        return found


def _as_many_as_fit(rows: CaseRows, pulls: dict[int, list[list[Any]]], longest: int) -> dict[int, str]:
    """Write the first cases as JSON, and give them in the order of the test set."""
    kept, room = dict[int, str](), MOST_BYTES
    for case, own in pulls.items():
        fields = [[shorten(name), shorten(text, longest)] for name, text in rows.fields(case).items()]
        text = _as_json([shorten(rows.ids[case], 400), fields, own])
        room -= len(text.encode(errors="replace"))
        if kept and room < 0:
            break
        kept[case] = text
    return dict(sorted(kept.items()))


def _most_useful_first(
    pulls: pd.DataFrame, scores: pd.DataFrame, first: "pd.Series[float]", gaps: "pd.Series[float]"
) -> list[int]:
    """Take cases in turn from each kind that a reader looks for. The others follow, by how far the arms differ."""
    kinds = [
        gaps[gaps > 0].sort_values(ascending=False, kind="stable").index,
        gaps[gaps < 0].sort_values(kind="stable").index,
        pd.Index(pulls["case"][pulls["failed"]].unique()),
        first[first < first.mean()].sort_values(kind="stable").index,
    ]
    turns = pd.concat([pd.Series(np.arange(len(kind), dtype=float), kind) for kind in kinds]).groupby(level=0).min()
    cases = pd.DataFrame({"turn": turns, "likeness": -scores.groupby("case")["reward"].std()}, pulls["case"].unique())
    return cases.sort_index().sort_values(["turn", "likeness"], kind="stable").index.tolist()


def _breakdown(
    board: Leaderboard, column: str, values: "pd.Series[str]", scores: pd.DataFrame, kept: list[int]
) -> dict[str, Any]:
    """For each value, give its number of cases, and each arm's mean with the cases behind it. All cases count."""
    codes, names = pd.factorize(values)
    of_case = pd.Series(codes, values.index)
    means = scores.groupby([scores["case"].map(of_case), "arm"])["reward"].agg(["mean", "size"])
    arms: list[dict[int, tuple[float, str, int]]] = [{} for _ in names]
    for (code, arm), mean, size in means.itertuples():
        arms[int(code)][int(arm)] = mean, board.unit(mean), size
    return {
        "column": shorten(column),
        "values": [[shorten(name, 200), int(size)] for name, size in zip(names, np.bincount(codes), strict=True)],
        "arms": arms,
        "ofCase": of_case.reindex(kept, fill_value=-1).tolist(),
    }


def _comparison(gaps: "pd.Series[float]", first: str, second: str) -> str:
    return (
        f'"{first}" and "{second}" were both scored on {count(len(gaps), "case", "cases")}. The first did better on'
        f" {(gaps > 0).sum():,}, and the second on {(gaps < 0).sum():,}."
    )


def _notes(rows: CaseRows, kept: int, tried: int, arms: int, cut_to: int | None) -> Iterator[str]:
    if untried := len(rows.ids) - tried:
        yield f"No arm was tried on {untried:,} of the {len(rows.ids):,} cases, so those are not listed."
    if kept < tried:
        yield (
            f"The page has room for {MOST_PULLS:,} pulls or {MOST_BYTES // 10**6} MB, so it keeps {kept:,} of the"
            f" {tried:,} cases that were tried. First come those on which the first two arms differ, those with an"
            " error, and the first arm's worst. The breakdowns count every case, and pulls.parquet has every pull."
        )
    if arms > MOST_ARMS:
        yield f"It keeps the first {MOST_ARMS:,} of the {arms:,} arms."
    if cut_to:
        yield f"A text of over {cut_to:,} characters has lost some from its middle. pulls.parquet has it whole."
    if missing := rows.missing:
        yield (
            f"The text of {count(missing, 'case', 'cases')} is not shown, and is in no breakdown, because the test"
            " set's file has changed or is not at hand."
        )


def _as_json(data: Any) -> str:
    """With no `<`, nothing in it can end the element that holds it."""
    return json.dumps(data, ensure_ascii=False, allow_nan=False, separators=(",", ":")).replace("<", "\\u003c")
