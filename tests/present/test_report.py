"""Reports, in a real Chromium."""

import re
from pathlib import Path

import pytest
from helpers import DS4, here, write
from viewing import view

import distbandit
from distbandit.by_hand import steps as by_hand
from distbandit.present.report.page import render

NAMES = ["<script>document.title='x'</script><img src=x>", r"$5 or $\frac{9", "日本語 العربية", "long" * 90, "_hidden"]


def test_a_simulated_run_with_awkward_names(browser):
    result = distbandit.run(
        DS4 | {"worker": {"name": "bernoulli", "means": dict(zip(NAMES, (0.9, 0.5, 0.5, 0.5, 0.5), strict=True))}},
        "out",
        "inline",
    )
    text, images = view(browser, result)
    assert f'The best arm is "{NAMES[0]}"' in text
    assert all(name in text for name in NAMES)
    assert images == 3
    assert "an even split would lose 32,000" in text
    assert "<script>" not in result._repr_html_() and "&lt;script&gt;" in result._repr_html_()


@pytest.mark.slow
def test_a_million_pulls_of_thousands_of_arms(browser):
    worker = {"name": "bernoulli", "means": {f"caption {arm} " * 5: arm / 9000 for arm in range(4475)}}
    text, _ = view(
        browser, distbandit.run(DS4 | {"horizon": 10**6, "policy": "btsv", "worker": worker}, "out", "inline")
    )
    assert "4,465 more" in text and "caption 0 " in text


@pytest.mark.slow
def test_a_real_oracle_that_has_not_finished(browser):
    def reward(pull):
        if pull.index == 3:
            raise ValueError("<b>no</b>")
        return pull.rng.normal(100, 9)

    job = {"horizon": 99, "policy": "btsv", "arms": ["a", "b"], "worker": reward}
    text, images = view(
        browser, distbandit.run(job | {"execution": {"retries": 0, "on_error": "skip"}}, "out", "inline")
    )
    assert images == 3
    assert all(words in text for words in ("The median call took", "2 failed", "ValueError: <b>no</b>", "seconds"))
    with pytest.raises(distbandit.RunError):
        distbandit.run(job | {"execution": {"retries": 0}}, "failed", "inline")
    assert "The run failed. The leading arm is" in view(browser, distbandit.load("failed"))[0]


def test_a_test_set_shows_costs_params_and_the_cases_that_part_the_best_two(browser):
    def reward(pull):
        passes = {"small": 4, "large": 16}[pull.params["model"]] + 2 * (pull.params["prompt"] == "steps")
        right = pull.case["value"] < passes
        return {"reward": right, "cost": 0.01, "output": f"<b>{right}</b><script>{pull.case['value']}</script>"}

    grid = {"model": ["small", "large"], "prompt": ["plain", "steps"]}
    job = {"cases": list(range(20)), "grid": grid, "policy": "uniform", "units": {"cost": "$"}, "worker": reward}
    text, _ = view(browser, distbandit.run(job, "out", "inline"))
    text = " ".join(text.split())
    for words in (
        'It is 10.0 percentage points above the runner-up, "model=large, prompt=plain".',
        "at a cost of $0.800. That is every arm on every case.",
        "Reward against cost",
        "The lead may not hold on new cases or on a second try",
        "What the arms are model=large, prompt=steps model large prompt steps",
        "model = large 85.0% best 80.0% to 90.0% model = small 25.0% 60.0 points",
        "prompt = steps 60.0% best 30.0% to 90.0% prompt = plain 50.0% 10.0 points",
        '"model=large, prompt=plain" were both scored on 20 cases. The first did better on 2, and the second on 0.',
        "1 <b>True</b><script>17</script> model=large, prompt=plain ✗ 0 <b>False</b><script>17</script>",
    ):
        assert words in text


@pytest.mark.slow
def test_arms_from_before_a_grid_changed_still_count_and_are_described(browser):
    def job(**grid):
        return {"policy": "uniform", "grid": grid, "worker": lambda pull: pull.params["p"] + pull.params["q"]}

    distbandit.run(job(p=[10, 20, 5], q=1) | {"horizon": 30}, "out", "inline")
    distbandit.amend("out", grown := job(p=[10, 20], q=[1, 3]) | {"horizon": 70})
    text = " ".join(view(browser, distbandit.resume("out", "inline", job=grown))[0].split())
    assert "p = 20 22.0 best 21.0 to 23.0 p = 10 12.0 10.0 11.0 to 13.0" in text
    assert "q = 3 18.0 best 13.0 to 23.0 q = 1 16.0 2.0 11.0 to 21.0" in text
    assert "p=20 p 20 q 1" in text and "p=5 p 5 q 1" in text


@pytest.mark.slow
@pytest.mark.parametrize(("size", "unit"), [(9.8e8, "¥"), (-1800, "tokens a second"), (3e-7, "s"), (45_000, "ms")])
def test_long_numbers_and_units_fit_on_a_phone(browser, size, unit):
    def reward(pull):
        return {"reward": size * pull.rng.normal(1 if pull.arm == "new" else 0.6, 0.1), "cost": 123_456}

    job = {"horizon": 4000, "policy": "uniform", "arms": ["old", "new"], "control": "old", "worker": reward}
    job |= {"seed": 1, "units": {"reward": unit, "cost": "¥"}}
    assert "¥246,912,000" in view(browser, distbandit.run(job, "out", "inline"))[0]


@pytest.mark.slow
def test_a_mailing_shows_its_lift_its_weeks_and_its_amendment(browser):
    job = {"batch_size": 2000, "policy": "uniform", "control": "old", "arms": ["old", "new"]}
    by_hand.start(write("job.yaml", job), Path("out"))
    for week, (old, new) in enumerate([(100, 150), (200, 300)]):
        here("tell", "out", write(f"{week}.csv", f"arm,pulls,reward_sum\nold,1000,{old}\nnew,1000,{new}\n"))
    distbandit.amend("out", write("job.yaml", job | {"min_share": 0.1}))
    text, images = view(browser, distbandit.load("out"))
    assert 'Its lift over the control, "old", is +50.0%' in text
    assert "Each arm, batch by batch" in text
    assert images == 3
    assert re.search(r"From batch 2 \(.{10}\): min_share", text)


@pytest.mark.slow
def test_bars_share_an_axis_and_the_page_follows_a_goal_of_min(browser):
    means = {"slow": 90, "quick": 20, "middling": 50}
    job = {"horizon": 30, "policy": "uniform", "reward": {"goal": "min"}, "units": {"reward": "ms"}, "arms": [*means]}
    result = distbandit.run(job | {"worker": lambda pull: means[pull.arm] + (-1) ** pull.index}, "out", "inline")
    text, _ = view(browser, result)
    assert 'It is 30.0 ms below the runner-up, "middling"' in text
    assert "A lower mean is better" in text and "tend to be higher than the truth" in text
    page = render(result).partition("Other measures")[0]
    ticks = [float(tick) for tick in re.findall(r"<span>(\d+) ms</span>", page)]
    dots = [ticks[0] + float(place) / 100 * (ticks[-1] - ticks[0]) for place in re.findall(r"--d:([\d.]+)%", page)]
    assert dots == pytest.approx([20, 50, 90], abs=0.1)
    assert re.findall(r"(?m)^(\w+) +10 +(\S+ ms)", here("show", "out").stdout) == [
        ("quick", "20.0 ms"),
        ("middling", "50.0 ms"),
        ("slow", "90.0 ms"),
    ]


@pytest.mark.slow
def test_a_run_with_no_results_yet(browser):
    by_hand.start({"horizon": 9, "policy": "btsd", "arms": NAMES}, Path("out"))
    assert "There are no rewards yet" in view(browser, distbandit.load("out"))[0]


def test_a_study(browser):
    policies = [{"name": "btsd", "label": name} for name in NAMES]
    study = {"horizons": [50, 500], "replications": 3, "policies": policies, "instances": {NAMES[1]: DS4["worker"]}}
    text, images = view(browser, distbandit.run_study(study, "out", "inline"))
    assert images == 2
    assert "found best" in text
    assert NAMES[0] in text
    assert "has the least mean regret in" in text
    page = browser.new_page(viewport={"width": 360, "height": 800})
    page.goto(Path("report.html").absolute().as_uri())
    assert page.evaluate(
        "[...document.querySelectorAll('th, td')].every(cell => cell.getBoundingClientRect().right <= 360)"
    )
    assert page.locator("tr.group").count() == 2


def test_the_command_writes_one_file_and_spares_others():
    distbandit.run(DS4, "out", "inline")
    here("report", "out", "--out", "page.html")
    assert Path("page.html").read_text().lstrip().startswith("<!doctype html>")
    assert "left alone" in here("report", "out", "--out", "out/run.json", code=2).stderr
