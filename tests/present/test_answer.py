"""What a result claims, in words and to a program."""

from pathlib import Path

import pytest
from helpers import here, summary, write

import distbandit
from distbandit import Experiment, InputError
from distbandit.by_hand import steps as by_hand
from distbandit.by_hand.exports import Columns
from distbandit.core.batch import HISTORY
from distbandit.present.decision import answer
from distbandit.present.leaderboard import Leaderboard
from distbandit.present.wording import Unit

OUT = Path("out")


def simulated(means, **rules):
    job = {"horizon": 20_000, "seed": 1, "policy": "top-two", "worker": {"name": "bernoulli", "means": means}}
    return job | rules


def told(text, number=None, **rules):
    by_hand.start({"horizon": 3000, "batches": 3, "seed": 1, "policy": "btsv", "arms": [*"abc"]} | rules, OUT)
    by_hand.tell(OUT, write("told.csv", text), Columns(), number)
    return distbandit.load(OUT)


@pytest.mark.parametrize(
    ("means", "stop_at", "ended_by", "words"),
    [
        ([0.3, 0.6], {"error": 0.05}, "stop_at", "on an arm that is not the best is at most 5%"),
        (
            [0.5, 0.5],
            {"error": 0.01, "tolerance": 0.1},
            "stop_at",
            "10.0 percentage points worse than the best is at most 1%",
        ),
        ([0.5, 0.5], {"error": 0.05}, "horizon", "The run ended undecided"),
        ([0.5] * 6, 0.99, "horizon", "The run ended undecided"),
        ([0.3, 0.6], 0.95, "stop_at", "The best arm is"),
        ([0.3, 0.6], None, "horizon", "The best arm is"),
    ],
)
def test_a_run_says_how_it_ended(means, stop_at, ended_by, words):
    result = distbandit.run(simulated(means, stop_at=stop_at), OUT, "inline")
    assert result.ended_by == result.summary()["ended_by"] == ended_by
    assert words in answer(result)
    assert result.arms.eval("mean_low < true_mean < mean_high").all()


def test_the_command_line_takes_a_bounded_error():
    job = write("job.yaml", simulated([0.3, 0.6], stop_at={"error": 0.05}))
    assert "At most 20,000 pulls" in here("plan", job).stdout
    assert summary("run", job, "--engine", "inline")["ended_by"] == "stop_at"


@pytest.mark.parametrize("stop_at", [{"tolerance": 0.1}, {"error": 0.05, "probability": 0.95}])
def test_a_stop_is_of_one_kind(stop_at):
    with pytest.raises(InputError, match=r"stop_at.*one of `probability`"):
        Experiment([1, 2], horizon=10, policy="btsv", stop_at=stop_at)


@pytest.mark.parametrize("policy", ["btsv", "top-two", "btsd"])
def test_an_unheard_arm_supports_no_claim(policy):
    result = told("arm,pulls,reward_sum\nb,100,90\n", policy=policy, stop_at=0.3)
    assert (result.status, result.ended_by, result.confidence) == ("running", None, pytest.approx(1 / 3))
    assert 'No arm can be called the best, because there are no results for "a", "c".' in answer(result)
    assert {"a", "c"} <= {arm for arm, _ in by_hand.ask(OUT)[1]}


@pytest.mark.parametrize("policy", ["btsv", "top-two"])
def test_history_counts_in_the_first_split(policy):
    told("arm,pulls,reward_sum\na,1000,100\nb,1000,500\nc,1000,450\n", HISTORY, policy=policy)
    split = dict(by_hand.ask(OUT)[1])
    assert "a" not in split
    assert split["b"] >= 15


def test_lopsided_rewards_ask_for_a_range():
    rewards = "arm,reward\n" + "a,0\nb,0\nc,0\n" * 30 + "a,5\n" * 10
    result = told(rewards)
    assert 0.5 < result.confidence < 0.7
    assert "Set reward.range" in answer(result)


def test_the_arm_named_comes_first_though_a_lucky_one_has_more_chance():
    lucky = "".join(f"{arm},2,{arm % 3}\n" for arm in range(60))
    result = told(f"arm,pulls,reward_sum\nproven,2000,1400\n{lucky}", arms=[*map(str, range(60)), "proven"])
    assert result.best_arm == Leaderboard(result).text()["arm"].iloc[0] == "proven"
    assert result.arms["win_probability"].iloc[-1] < result.arms["win_probability"].max()
    assert "It has the best evidence" in answer(result)


@pytest.mark.parametrize(
    ("rules", "advice", "edit"),
    [
        ({"horizon": 40}, "raise `horizon` in", {"horizon": 80}),
        ({"horizon": None, "budget": 40}, "raise `budget` in", {"budget": 80}),
        ({"horizon": None, "batch_size": 2}, "raise `batches` in", {"batches": 30}),
        ({"batch_size": 20, "batches": 2}, "raise `batches` in", {"batches": 3}),
        ({"horizon": 40, "batch_size": 20}, "raise `horizon` in", {"horizon": 80}),
        ({"horizon": 40, "batch_size": 20, "batches": 2}, "`batches` and `horizon`", {"horizon": 80, "batches": 4}),
        ({"batch_size": [20, 20]}, "add sizes to `batch_size` in", {"batch_size": [20, 20, 20]}),
    ],
)
def test_an_undecided_runs_advice_gets_it_going_again(rules, advice, edit):
    job = simulated([0.5, 0.5], stop_at={"error": 0.001}, **rules)
    said = answer(distbandit.run(job, OUT, "inline"))
    assert advice in said and "not every other arm is ruled out" in said
    distbandit.amend(OUT, job | edit)
    assert "The run was amended, and has not gone on yet" in answer(distbandit.load(OUT))
    assert distbandit.resume(OUT, "inline", job=job | edit).summary()["pulls"] > 40


def test_arms_that_never_paid_are_not_advised():
    said = answer(distbandit.run(simulated([0, 0], horizon=100, control="0"), OUT, "inline"))
    assert "Every reward was 0" in said and "take this arm" not in said


def test_a_control_that_may_be_0_gets_a_difference_and_no_lift():
    said = answer(told("arm,reward\n" + "a,-9\na,10\nb,20\nb,22\nc,29\nc,32\n" * 3, control="a"))
    assert 'It is 30.0 above the control, "a". It is 9.5 above the runner-up, "b".' in said


def test_units_can_be_given_to_a_finished_run():
    job = simulated([0.3, 0.6], horizon=200)
    distbandit.run(job, OUT, "inline")
    assert distbandit.amend(OUT, job | {"units": {"reward": "€"}}) == []
    assert distbandit.load(OUT).status == "finished"
    assert "with a mean of €0." in answer(distbandit.load(OUT))


def test_arms_rank_by_their_means_and_not_by_their_win_probabilities():
    result = told("arm,pulls,reward_sum\nc,5000,4500\nb,5000,4200\na,4,2\n", drift=False)
    chances = result.arms.set_index("arm")["win_probability"]
    assert chances["a"] > chances["b"]
    assert Leaderboard(result).text()[["arm", "mean"]].to_numpy().tolist() == [
        ["c", "90.0%"],
        ["b", "84.0%"],
        ["a", "50.0%"],
    ]


@pytest.mark.parametrize(
    ("unit", "best", "second", "written"),
    [
        (Unit("%", 100), 0.02125, 0.01, "2.12%"),
        (Unit("%", 100), 0.500004, 0.5, "50.0004%"),
        (Unit("$"), -12.5, 3, "-$12.50"),
        (Unit("EUR"), 12345.6, 3, "12,346 EUR"),
        (Unit("s"), 0.000123, 1, "0.000123 s"),
        (Unit(), 1e100, 1, "1e+100"),
        (Unit(), 0, 0, "0"),
    ],
)
def test_a_figure_has_its_unit_and_the_digits_that_tell_it_from_the_next(unit, best, second, written):
    assert unit.fitted(best, second)(best) == written
