"""The question on a report's charts."""

import base64
import re
from xml.etree import ElementTree

import pytest
from viewing import view

import distbandit
from distbandit.beliefs.measured import REWARD
from distbandit.present.leaderboard import Leaderboard
from distbandit.present.report.marks import marks
from distbandit.present.report.page import render
from distbandit.present.report.style import styled
from distbandit.present.report.trade_offs import trade_offs

ARMS = {"tiny": (20, 1), "small": (60, 2), "middling": (76, 4), "large <b>\x1b$1$": (80, 9)}


def run(arms=ARMS, **keys):
    def reward(pull):
        mean, cost = arms[pull.arm]
        return {"reward": mean + (-1) ** pull.case["value"], "cost": cost, "lag": cost * 10}

    job = {"cases": list(range(10)), "arms": list(arms), "policy": "uniform", "seed": 1, "worker": reward}
    return distbandit.run(job | keys, "out", "inline")


def charts(result):
    with styled():
        return trade_offs(Leaderboard(result))


def texts(image):
    svg = ElementTree.fromstring(base64.b64decode(image.partition(",")[2]))
    return " ".join(text.text for text in svg.iter("{http://www.w3.org/2000/svg}text"))


@pytest.mark.parametrize(
    ("keys", "bands", "chosen"),
    [
        ({}, [], 1),
        ({"stop_at": {"probability": 0.95, "tolerance": 2}}, [(78, 80, 82)], 1),
        ({"find": {"top": 2}, "stop_at": {"probability": 0.95, "tolerance": 1}}, [(75, 76, 77)], 2),
        ({"find": {"at_least": 50}, "stop_at": {"error": 0.05, "tolerance": 3}}, [(47, 50, 53)], 3),
        ({"find": {"at_most": 200}}, [(200, 200, 200)], 4),
        ({"find": {"lowest": "cost", "within": 5}}, [(75, 75, 75)], 1),
        ({"find": {"no_worse_than": "middling", "within": 2}}, [(74, 74, 74)], 2),
        ({"find": {"no_worse_than": "small", "within": 2}, "reward": {"goal": "min"}}, [(62, 62, 62)], 2),
        ({"require": {"reward": {"at_most": 70, "tolerance": 1}}}, [(69, 70, 71)], 1),
    ],
    ids=str,
)
def test_the_leaderboard_draws_the_question_on_its_axis(keys, bands, chosen):
    result = run(**keys)
    table = render(result).partition("Other measures")[0]
    ticks = [float(tick) for tick in re.findall(r"<span>(-?[\d.]+)</span>", table)]
    places = re.findall(r"#0000 calc\(([\d.]+)% - 1px\).*?#0000 ([\d.]+)%,var\(--band\) 0 ([\d.]+)%", table)
    drawn = [sorted(ticks[0] + float(place) / 100 * (ticks[-1] - ticks[0]) for place in each) for each in places]
    assert drawn == [pytest.approx(band, abs=0.5) for band in bands]
    assert table.count('<tr class="chosen">') == chosen


def test_limits_are_on_the_charts_of_their_own_measures(browser):
    result = run(require={"cost": {"at_least": 1.5, "at_most": 5}, "lag": {"at_most": 50, "share": 0.9}})
    board = Leaderboard(result)
    assert [mark.value for mark in marks(board, "cost")] == [1.5, 5]
    assert [mark.value for mark in marks(board, "lag_share")] == [0.9]
    assert marks(board, REWARD) == marks(board, "lag") == []
    cost, share = charts(result)
    assert cost.marks == ["The limit on cost is at least 1.5.", "The limit on cost is at most 5."]
    assert all(name in texts(cost.image) for name in ("tiny", "small", "middling", "large <b> $1$"))
    assert share.title == "share within the limit on lag"
    assert "The limit on cost is at most 5." in view(browser, result)[0]


def test_of_many_arms_the_chosen_and_the_best_for_their_price_are_named():
    arms = {f"dear{n}": (50 + n / 10, 100 + n) for n in range(70)} | {"best": (90, 300), "bargain": (70, 1)}
    (chart,) = charts(run(arms, find={"lowest": "cost", "within": 25}))
    names = [word for word in texts(chart.image).split() if word in arms]
    assert names[:2] == ["bargain", "best"]
    assert len(names) <= 6
