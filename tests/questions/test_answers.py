"""Each question's answer, on every design and with both stops. benchmarks/questions.py draws many more instances."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from distbandit import Experiment, InputError, Instance
from distbandit.beliefs.pulls import Pulls, spelled_out, tally_of
from distbandit.core.bandit import Bandit
from distbandit.reading.blocks import parse
from distbandit.spec.cases import Cases
from distbandit.spec.rules import Rules
from distbandit.study.replication import Setting

RATES = {"a": 0.8, "b": 0.72, "c": 0.5, "d": 0.2}
PRICES = {"a": 10.0, "b": 2.0, "c": 0.5, "d": 0.1}
QUESTIONS = {
    "top": ({"find": {"top": 2}}, "ab"),
    "at least": ({"find": {"at_least": 0.35}}, "abc"),
    "at most": ({"find": {"at_most": 0.35}}, "d"),
    "none at least": ({"find": {"at_least": 0.99}}, ""),
    "lowest": ({"find": {"lowest": "cost", "within": 0.18}}, "b"),
    "highest": ({"find": {"highest": "cost", "within": 0.18}}, "a"),
    "no worse": ({"find": {"no_worse_than": "b", "within": 0.05}}, "ab"),
    "limit": ({"require": {"cost": {"at_most": 1}}}, "c"),
    "two ends": ({"find": {"top": 3}, "require": {"cost": {"at_least": 0.25, "at_most": 5}}}, "bc"),
    "share": ({"require": {"cost": {"at_most": 2, "share": 0.8}}}, "c"),
    "none within": ({"find": {"at_least": 0.35}, "require": {"cost": {"at_most": 0.03}}}, ""),
    "baseline breaks": ({"find": {"no_worse_than": "a", "within": 0.18}, "require": {"cost": {"at_most": 5}}}, "b"),
    "lowest within": ({"find": {"lowest": "cost", "within": 0.4}, "require": {"cost": {"at_least": 1}}}, "b"),
}
STOPS = [0.95, {"error": 0.05}]


def answers(rng, arm, pulls, level=1.0):
    rewards, costs = rng.random(pulls) < RATES[arm] * level, PRICES[arm] * rng.uniform(0.5, 1.5, pulls)
    return [{"reward": reward, "cost": cost} for reward, cost in zip(rewards, costs, strict=True)]


def played(keys, policy="top-two", **rules):
    experiment = Experiment(list(RATES), horizon=30_000, policy=policy, seed=1, **keys, **rules)
    rng = np.random.default_rng(1)
    while split := experiment.ask():
        level = rng.uniform(0.9, 1.1) if rules.get("drift") else 1.0
        experiment.tell({arm: answers(rng, arm, pulls, level) for arm, pulls in split.items()})
    return experiment


def matrix(cases, seed):
    rng = np.random.default_rng(seed)
    rewards = rng.permuted(np.arange(cases) < cases * np.c_[list(RATES.values())], axis=1)
    costs = np.c_[list(PRICES.values())] * rng.uniform(0.5, 1.5, (4, cases))
    return Instance.recorded(RATES, range(cases), rewards, measures={"cost": costs})


def replicated(instance, runs, **rules):
    rules = parse(Rules, {"horizon": 100_000, "policy": "top-two", "seed": 1} | rules)
    return Setting("test", instance, rules).replicate(range(runs))


@pytest.mark.parametrize("stop_at", STOPS, ids=str)
@pytest.mark.parametrize("drift", [False, True])
@pytest.mark.parametrize("name", QUESTIONS)
def test_a_clear_answer_is_settled_early(name, drift, stop_at):
    keys, right = QUESTIONS[name]
    experiment = played(keys, stop_at=stop_at, drift=drift)
    assert experiment.ended_by == "stop_at"
    assert sorted(experiment.chosen) == list(right)
    assert experiment.best_arm == (experiment.chosen[0] if right else None)
    assert not experiment.table["in_doubt"].any()


@pytest.mark.parametrize("name", QUESTIONS)
def test_on_a_test_set_it_costs_a_part_of_the_cells_and_no_more_than_an_even_split(name):
    ours, even, bounded = (
        replicated(matrix(2000, 1), runs, policy=policy, stop_at=stop_at, **QUESTIONS[name][0])
        for runs, policy, stop_at in ((20, "top-two", 0.95), (20, "uniform", 0.95), (4, "top-two", STOPS[1]))
    )
    assert np.mean([row.found_best for row in ours + even + bounded]) >= 0.95
    assert sum(row.pulls for row in ours) <= sum(row.pulls for row in even)
    assert np.mean([row.pulls for row in bounded]) < 8000 / 3


def test_the_last_batch_on_a_test_set_seldom_ends_just_short_of_the_stop():
    def ending(seed):
        rng = np.random.default_rng(seed)
        rewards = (rng.random((10, 300)) < rng.uniform(0.3, 0.8, (10, 1))).astype(float)
        rules = parse(Rules, {"policy": "top-two", "batches": 8, "stop_at": {"error": 0.05}, "find": {"top": 2}})
        bandit = Bandit(rules, list("abcdefghij"), seed, cases=Cases(list(map(str, range(300)))))
        while batch := bandit.plan():
            arms, indexes = bandit.design.lay_out(batch.asked)(*spelled_out(batch.asked))
            batch.pulls = Pulls(arms, indexes, rewards[arms, indexes])
            batch.tally = tally_of(batch.asked, rewards[arms, indexes])
            bandit.record(batch)
        return bandit.ended_by

    assert [ending(seed) for seed in range(100)].count("stop_at") >= 99


@pytest.mark.slow
@pytest.mark.parametrize("find", [{"at_least": 0.501}, {"no_worse_than": "a", "within": 0.299}], ids=str)
def test_an_arm_just_past_the_line_is_seldom_put_on_the_wrong_side(find):
    rows = [replicated(matrix(500, run), 1, find=find, stop_at=0.95, seed=run)[0] for run in range(200)]
    assert 1 - np.mean([row.found_best for row in rows]) <= 0.05


def test_pulls_go_to_the_arm_that_is_near_the_line():
    pulls = played({"find": {"at_least": 0.53}}, stop_at=0.95).table.set_index("arm")["pulls"]
    assert pulls["c"] > 3 * pulls.drop("c").sum()


def test_with_no_stop_the_horizon_goes_there_too():
    pulls = played({"find": {"at_least": 0.53}}).table.set_index("arm")["pulls"]
    assert pulls.sum() == 30_000
    assert pulls["c"] > 25_000


def test_a_study_judges_an_answer_by_the_truth():
    setting = Setting(
        "test", matrix(100, 1), parse(Rules, {"horizon": 400, "policy": "top-two", **QUESTIONS["lowest"][0]})
    )
    verdicts = [setting._question.is_right(np.array([arm]), setting._truth) for arm in range(4)]
    assert verdicts == [False, True, False, False]


def test_less_is_better_where_the_goal_says_so():
    for keys, right in (({"top": 2}, "dc"), ({"at_most": 0.6}, "dc"), ({"no_worse_than": "c", "within": 0.05}, "dc")):
        assert "".join(played({"find": keys}, stop_at=0.95, reward={"goal": "min"}).chosen) == right


def test_a_mean_exactly_on_the_line_is_at_least_and_at_most_it():
    for find in ({"at_least": 0.72}, {"at_most": 0.72}, {"no_worse_than": "a", "within": 0.08}):
        assert all(row.found_best for row in replicated(matrix(25, 1), 5, find=find, stop_at=0.999))


def test_one_arm_can_be_held_to_a_line():
    (row,) = replicated(Instance(["only"], [0.9]), 1, find={"at_least": 0.8}, stop_at=0.95)
    assert row.found_best
    assert 20 < row.pulls < 1000


def test_one_week_does_not_settle_a_value_that_weeks_could_move():
    for drift, done in ((True, False), (False, True)):
        experiment = Experiment(
            ["a"], batch_size=10**6, policy="uniform", find={"at_least": 0.03}, stop_at=0.95, drift=drift
        )
        experiment.tell({"a": {"pulls": 10**6, "reward_sum": 33_000}})
        assert experiment.done == done


def test_two_weeks_do_not_settle_a_share_that_a_slower_week_would_break():
    seconds = np.random.default_rng(1).lognormal(0, 0.5, 5000)
    assert (seconds > 2.6).mean() < 0.035
    assert (1.3 * seconds > 2.6).mean() > 0.075
    limit = {"seconds": {"at_most": 2.6, "share": 0.925}}
    experiment = Experiment(["a"], batch_size=5000, policy="uniform", require=limit, stop_at=0.95, drift=True)
    weeks = 0
    while not experiment.done and weeks < 10:
        experiment.tell({"a": [{"reward": 1, "seconds": each} for each in seconds]})
        weeks += 1
    assert experiment.ended_by == "stop_at"
    assert weeks > 2


def test_failed_pulls_do_not_lift_an_arm_over_the_line():
    rewards = np.where(np.arange(400) < 200, 1.0, np.where(np.arange(400) < 380, np.nan, 0))
    instance = Instance.recorded("ab", range(400), [rewards, np.arange(400) < 100])
    (row,) = replicated(instance, 1, find={"at_least": 0.8}, stop_at=0.95)
    assert row.pulls > 220  # The arm that fails met every case, and the run did not stop.


@pytest.mark.parametrize("stop_at", [None, *STOPS], ids=str)
def test_btsv_stops_sending_to_an_arm_that_breaks_a_limit(stop_at):
    rates = {"calm": (0.03, 0.001), "warm": (0.034, 0.001), "shouting": (0.05, 0.008)}
    keys = {"batch_size": 15_000, "min_share": 0.05, "require": {"left": {"at_most": 0.003}}, "stop_at": stop_at}
    experiment, rng, shares = Experiment(list(rates), policy="btsv", seed=1, **keys), np.random.default_rng(1), []
    while (split := experiment.ask()) and len(shares) < 6:
        shares.append(split.get("shouting", 0) / 15_000)
        counts = {arm: rng.binomial(pulls, rates[arm]) for arm, pulls in split.items()}
        experiment.tell(
            {
                arm: {"pulls": split[arm], "reward_sum": won, "metrics": {"left": left}}
                for arm, (won, left) in counts.items()
            }
        )
    assert shares[1] <= 0.05
    assert shares[-1] == 0 or (experiment.ended_by == "stop_at" and len(shares) <= 3), shares
    assert experiment.chosen == ["warm"]


def test_a_run_ends_when_every_arm_breaks_a_limit():
    experiment = played({"require": {"cost": {"at_most": 0.03}}}, "btsv")
    assert (experiment.ended_by, experiment.chosen) == ("require", [])
    assert experiment.table["pulls"].sum() < 500


def test_a_cheap_arm_has_an_interval_of_its_own_size():
    table = played({}, "uniform").table.set_index("arm")
    for arm, price in PRICES.items():
        assert 0.98 * price < table["cost_low"][arm] < price < table["cost_high"][arm] < 1.02 * price


@pytest.mark.parametrize(
    ("told", "message"),
    [
        ([1, 0], 'the question is about "left"'),
        ({"pulls": 2, "reward_sum": 1}, '"metrics": {"left": SUM}'),
        ({"pulls": 2, "reward_sum": 1, "metrics": {"left": "many"}}, "not a number"),
        ([{"left": 1}], 'no "reward"'),
    ],
)
def test_results_without_the_measure_are_refused(told, message):
    experiment = Experiment(["a", "b"], horizon=99, policy="btsv", require={"left": {"at_most": 0.1}})
    with pytest.raises(InputError, match=message):
        experiment.tell({"a": told})
    assert experiment.table["pulls"].sum() == 0


def test_measures_outlive_a_change_of_arms_and_the_baseline_stays():
    keys = {"find": {"no_worse_than": "a"}, "require": {"cost": {"at_most": 1}}}
    experiment = Experiment(["a", "b"], horizon=999, policy="top-two", **keys)
    experiment.tell({arm: answers(np.random.default_rng(1), arm, 8) for arm in "ab"})
    before = experiment.table["cost_mean"].tolist()
    experiment.add_arm("c")
    assert experiment.table["cost_mean"].tolist()[:2] == before
    assert experiment.ask()["c"] > 0
    with pytest.raises(InputError, match="cannot be dropped"):
        experiment.drop_arm("a")


numbers = st.sampled_from([0.0, 1.0, 0.1]) | st.floats(-1e6, 1e6) | st.sampled_from([1e50, 1e-200])


@given(
    st.lists(st.lists(st.tuples(numbers, numbers.map(abs)), max_size=5), min_size=4, max_size=4).filter(any),
    st.sampled_from(list(QUESTIONS)),
    st.sampled_from([None, *STOPS]),
    st.booleans(),
)
def test_any_results_give_a_sound_verdict(results, name, stop_at, drift):
    experiment = Experiment(
        list(RATES), horizon=999, policy="top-two", stop_at=stop_at, drift=drift, **QUESTIONS[name][0]
    )
    told = {
        arm: [{"reward": reward, "cost": cost} for reward, cost in pulls]
        for arm, pulls in zip(RATES, results, strict=True)
    }
    experiment.tell(told)
    table, verdict = experiment.table, experiment._bandit.verdict
    assert 0 <= verdict.confidence <= 1
    assert all(told[arm] for arm in experiment.chosen)
    assert table["in_doubt"][table["pulls"] == 0].all()
    assert not (table["cost_low"] > table["cost_high"]).any()
    assert experiment.ask() or experiment.ended_by in ("stop_at", "require")
