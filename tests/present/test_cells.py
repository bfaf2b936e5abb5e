"""The report's table of cases by arms, in a real Chromium."""

import json
import re
import shutil
from pathlib import Path

import pandas as pd
import pytest
from helpers import write
from stand_in import asked, says, serving
from viewing import view, watched

import distbandit
from distbandit.present.report import cells
from distbandit.present.report.page import render

HOSTILE = "</script><script>document.title='x'</script><!--<img src=x onerror=alert(1)> \u2028 $& {{ 7*7 }} (a+"
CASES = [
    {"id": f"q{n}", "n": n, "topic": ["sums", "words", HOSTILE][n % 3], "about": {"hard": n >= 90}} for n in range(120)
]
UNIFORM = {"policy": "uniform", "seed": 1, "execution": {"retries": 0, "on_error": "skip"}}


def answer(pull):
    """`good` misses 1 case in 10, and `fair` 1 in 4. `poor` misses every second one, and breaks on one."""
    n = pull.case["n"]
    if pull.arm == "poor" and n == 7:
        raise ValueError("the line went dead")
    is_right = n % {"good": 10, "fair": 4, "poor": 2}[pull.arm] > 0
    said = HOSTILE if n == 5 else f"{'Well, ' * 200}{pull.arm} says {n}."
    return {"reward": is_right, "output": said, "reason": "agrees" if is_right else "is off", "cost": 0.25, "f1": n / 8}


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    job = UNIFORM | {"cases": CASES, "arms": ["poor", "good", "fair"], "worker": answer, "units": {"cost": "$"}}
    return distbandit.run(job, tmp_path_factory.mktemp("cells") / "out", "inline")


@pytest.fixture
def show(browser):
    pages = []

    def show(result, **options):
        page = browser.new_page(**options)
        pages.append((page, watched(page)))
        page.goto(write("report.html", render(result).encode()).as_uri())
        return page

    yield show
    for page, faults in pages:
        page.close()
        assert faults == []


def listed(page):
    while page.is_visible("#more"):
        page.click("#more")
    return page.locator("#table button").all_inner_texts()


def ids(numbers):
    return [f"q{n}" for n in numbers]


def data(result):
    return json.loads(re.search(r'id="data">(.*?)</script>', render(result), re.DOTALL)[1])


def test_it_fits_a_phone_and_keeps_text_as_text(browser, result):
    text, _ = view(browser, result)
    assert "</script><script>document.title='x'</script>" in text


def test_it_filters_to_every_case_of_a_kind(show, result):
    page = show(result)
    assert page.locator("#table thead th").all_inner_texts() == ["case", "good", "fair", "poor"]
    assert listed(page) == ids(range(120))

    page.select_option("[name=kind]", "differences")
    assert listed(page) == ids(n for n in range(120) if (n % 10 == 0) != (n % 4 == 0))
    assert "30 of 120 cases. good did better on 24, and fair on 6." in page.inner_text("#found")

    assert page.locator("#table td:nth-child(2) .better").count() == 24

    page.select_option("[name=kind]", "losses")
    assert listed(page) == ids(range(10, 120, 20))
    assert page.locator("#table td:nth-child(3) .better").count() == page.locator(".better").count() == 6

    page.select_option("[name=kind]", "failures")
    assert listed(page) == ids(range(0, 120, 10))
    page.select_option("[name=arm]", label="poor")
    assert listed(page) == ids([7, *range(0, 120, 2)])
    page.select_option("[name=among]", label="topic: words")
    assert listed(page) == ids([7, *range(4, 120, 6)])
    assert "poor failed on 21 of its 40 cases here" in page.inner_text("#found")

    page.select_option("[name=kind]", "errors")
    assert listed(page) == ["q7"]
    assert " ".join(page.inner_text("#table td.failed").split()).startswith("✗ no score the oracle raised ValueError")


@pytest.mark.parametrize(
    ("query", "found"),
    [("FAIR  says 11.", [11]), ("went dead", [7]), ("q118", [118]), ("is off", range(0, 120, 2)), ("s.ys", [])],
)
def test_it_searches_ids_outputs_reasons_and_errors_and_shows_the_match(show, result, query, found):
    page = show(result)
    page.fill("[name=query]", query)
    assert listed(page) == ids(found)
    assert {text.lower() for text in page.locator("mark").all_inner_texts()} == {
        " ".join(query.lower().split()) for _ in found
    }


def test_a_match_in_an_arm_that_has_no_column_is_named(show, result):
    page = show(result)
    page.click("#picker summary")
    page.get_by_role("checkbox", name="poor").uncheck()
    page.fill("[name=query]", "went dead")
    assert page.locator("#table thead th").all_inner_texts() == ["case", "good", "fair"]
    assert "Open it for poor." in page.inner_text("#table")


def test_breakdowns_give_each_mean_and_its_cases(show, result):
    page = show(result)
    assert page.locator("#breakdowns summary").all_inner_texts() == ["Scores by topic", "Scores by about.hard"]
    page.click("text=Scores by about.hard")
    rows = [" ".join(row.split()) for row in page.locator("#breakdowns details:last-child tbody tr").all_inner_texts()]
    assert rows == [
        "false 90 cases 90.0% on 90 cases 74.4% on 90 cases 49.4% on 89 cases",
        "true 30 cases 90.0% on 30 cases 76.7% on 30 cases 50.0% on 30 cases",
    ]


@pytest.mark.parametrize("width", [1200, 360])
def test_the_keyboard_alone_searches_filters_and_opens_a_case(show, result, width):
    page = show(result, viewport={"width": width, "height": 800})

    def tab_to(selector):
        for _ in range(40):
            page.keyboard.press("Tab")
            if page.evaluate("selector => document.activeElement.matches(selector)", selector):
                return
        pytest.fail(f"the keyboard does not reach {selector}")

    tab_to("[name=query]")
    page.keyboard.type("(a+\n")
    tab_to("[name=kind]")
    page.keyboard.press("ArrowDown")
    tab_to("#table button")
    page.keyboard.press("Enter")
    opened = " ".join(page.inner_text(".opened").split())
    assert "n 20 topic </script>" in opened
    assert f"good: ✗ 0 {'Well, ' * 200}good says 20. Reason: is off cost $0.25" in opened
    assert "f1 2.5" in opened
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    page.keyboard.press("Space")
    assert page.locator(".opened").count() == 0


def test_more_rows_take_the_focus(show, result):
    page = show(result)
    page.press("#more", "Enter")
    assert page.evaluate("document.activeElement.textContent") == "q50"


def test_the_decision_reads_without_javascript(show, result):
    text = show(result, java_script_enabled=False).inner_text("main")
    assert 'The best arm is "good"' in text
    assert "The first did better on 24, and the second on 6." in text
    assert "Search the cases" not in text


def test_a_row_has_its_other_columns_and_says_which_replies_were_faulty(show):
    with serving() as server:
        server.answer = lambda call, nth: says(None, refusal="No.") if asked(call) == "two" else says("1")
        worker = {"name": "chat", "url": server.url, "prompt": "{case.q}", "score": {"equals": "{case.answer}"}}
        job = {"cases": [{"q": "one", "answer": "1"}, {"q": "two", "answer": "2"}], "grid": {"model": ["a", "b"]}}
        page = show(distbandit.run(UNIFORM | job | {"worker": worker}, "out", "inline"))
    page.select_option("[name=kind]", "errors")
    assert " ".join(page.inner_text("#table tbody").split()).startswith("2 two answer: 2 ✗ 0 The reply was refused.")
    assert listed(page) == ["2"]
    assert "Mean refused" not in page.inner_text("main")


def test_repeats_and_a_goal_of_min(show):
    tries = iter(range(10**6))

    def seconds(pull):
        return pull.case["value"] * (1 if pull.arm == "quick" else 3) + next(tries) % 2 / 100

    job = {"cases": {"rows": [1, 2, 30, 40], "repeats": 2}, "reward": {"goal": "min"}, "units": {"reward": "s"}}
    page = show(distbandit.run(UNIFORM | job | {"arms": ["slow", "quick"], "worker": seconds}, "out", "inline"))
    page.select_option("[name=kind]", "failures")
    assert listed(page) == []
    page.fill("[name=mark]", "10")
    assert listed(page) == ["4", "3"]
    assert re.match(r"✗ 40(\.0\d)? s in 2 tries", page.inner_text("#table td"))
    page.select_option("[name=kind]", "differences")
    assert "quick did better on 4, and slow on 0" in page.inner_text("#found")
    page.click("#table button")
    assert page.locator(".card").count() == 4


def test_past_its_size_it_keeps_each_useful_kind_and_breaks_all_down(monkeypatch, result):
    whole = data(result)
    monkeypatch.setattr(cells, "MOST_PULLS", 30)
    kept = data(result)
    numbers = [int(case[0][1:]) for case in kept["cases"]]
    assert "it keeps 10 of the 120 cases" in render(result)
    assert 7 in numbers
    assert all(n == 7 or n % 10 == 0 or n % 4 == 0 for n in numbers)
    assert {(n % 10 == 0, n % 4 == 0) for n in numbers} >= {(True, False), (False, True), (True, True)}
    assert kept["about"]["breakdowns"][0]["arms"] == whole["about"]["breakdowns"][0]["arms"]


def test_past_its_bytes_it_cuts_texts_in_the_middle_and_then_leaves_cases_out(monkeypatch, result):
    monkeypatch.setattr(cells, "MOST_BYTES", 100_000)
    kept, page = data(result)["cases"], render(result)
    assert 25 < len(kept) < 33
    assert f"it keeps {len(kept)} of the 120 cases" in page
    assert "A text of over 1,000 characters" in page
    assert re.fullmatch(r"Well, .*\.\.\..* says 0\.", kept[0][2][0][2])


def test_under_a_limit_the_table_compares_the_decisions_runner_up():
    def priced(pull):
        misses = {"dear": 50, "good": 10, "fair": 4, "poor": 2}[pull.arm]
        return {"reward": pull.case["n"] % misses > 0, "cost": 9 if pull.arm == "dear" else 1}

    job = UNIFORM | {"cases": CASES, "arms": ["dear", "poor", "fair", "good"], "worker": priced}
    result = distbandit.run(job | {"require": {"cost": {"at_most": 2}}}, "out", "inline")
    assert result.summary()["lead"]["over"] == "fair"
    assert data(result)["about"]["arms"][:2] == ["good", "fair"]


def test_only_cases_that_are_as_they_were_run_show_their_text():
    job = UNIFORM | {"cases": write("cases.csv", "question\nWhy?\nHow?\n"), "arms": ["a", "b"]}
    result = distbandit.run(job | {"worker": lambda pull: pull.arm == "a"}, "out", "inline")
    assert [case[1] for case in data(result)["cases"]] == [[["question", "Why?"]], [["question", "How?"]]]
    assert "is not shown" not in render(result)
    write("cases.csv", "question,note\nHow?,x\nWho?,y\n")
    assert [case[1] for case in data(result)["cases"]] == [[], [["question", "How?"]]]
    assert "The text of 1 case is not shown" in render(result)
    Path("cases.csv").unlink()
    assert "The text of 2 cases is not shown" in render(result)


def test_a_run_from_another_machine_finds_its_cases_by_its_job_file():
    write("there/cases.csv", "question\nWhy?\nHow?\n")
    write("there/oracle.py", "def reward(pull):\n    return pull.arm == 'a'\n")
    job = UNIFORM | {
        "cases": "cases.csv",
        "arms": ["a", "b"],
        "worker": {"name": "python", "target": "oracle.py:reward"},
    }
    info = distbandit.run(write("there/job.yaml", job), "out", "inline").info
    shutil.move("there", "here")
    write("out/run.json", json.dumps(info | {"job_file": str(Path("here/job.yaml").absolute())}))
    assert "Why?" in render(distbandit.load("out"))


def test_a_replayed_test_set_and_one_whose_pulls_all_failed(show):
    pd.DataFrame({"arm": [*"aabb"], "case": [*"xyxy"], "reward": [1, 1, 0, None], "said": [*"pqrs"]}).to_csv("m.csv")
    worker = {"name": "replay", "path": "m.csv", "case": "case", "output": "said"}
    page = show(distbandit.run(UNIFORM | {"worker": worker}, "out", "inline"))
    assert listed(page) == ["x", "y"]
    assert "is not shown" not in page.inner_text("main")

    with pytest.raises(distbandit.RunError):
        distbandit.run(
            UNIFORM | {"cases": [1, 2], "arms": ["a", "b"], "worker": lambda pull: 1 / 0}, "failed", "inline"
        )
    assert "There are no rewards yet" in show(distbandit.load("failed")).inner_text("main")
