"""`distbandit plan`."""

import os
from itertools import accumulate
from typing import TYPE_CHECKING, Annotated

from typer import Option

from distbandit.cli.console import log, printable, stdout_to_stderr
from distbandit.cli.display import MOST_ROWS, print_table
from distbandit.cli.flags import Actors, Address, Engine, JobFile, Reuse, new_folder
from distbandit.errors import InputError, RunError, shorten

if TYPE_CHECKING:
    import pandas as pd

    from distbandit.beliefs.arrays import Floats
    from distbandit.core.prepared import PreparedJob


def plan(
    job: JobFile,
    try_it: Annotated[bool, Option("--try", help="Pull each arm once, to check, time and price the oracle.")] = False,
    engine: Engine = "inline",
    address: Address = None,
    actors: Actors = None,
    reuse: Reuse = None,
) -> None:
    """Say what a job can cost, before it is run."""
    from distbandit.core.prepared import prepare
    from distbandit.engine import forecast
    from distbandit.engine.inline_or_ray import choose
    from distbandit.present.wording import Unit, duration, figure
    from distbandit.runs.reuse import lookup

    choose(engine := "ray" if address else engine, address, actors)
    prepared = prepare(job, reuse=reuse)
    if prepared.job.cases:
        print(prepared.job.cases.summary)
    if try_it and not prepared.oracle:
        raise InputError(f"{job}: --try calls a real oracle, and this job has none.")
    pulls, prices = None, None
    if try_it:
        with stdout_to_stderr():
            pulls = forecast.try_each_arm(prepared, engine, address, actors)
        prices = forecast.prices(prepared, pulls)
    else:
        prepared.check_oracle(local=False)
        _warn_if_it_cannot_run_here(prepared)
    with lookup.for_a_new_run(prepared, os.path.abspath(new_folder(None, job))) as found:
        for sentence in found.sentences:
            print(printable(sentence))
        if found.parts:
            print("What follows is for a run that reuses nothing, so this one should need less.\n")
    sizes = forecast.batch_sizes(prepared, prices) if prepared.most_pulls or prices is not None else []
    if sizes:
        _print_sizes(prepared, sizes)
    elif prepared.job.is_by_hand and prepared.job.batch_size:
        print(f"Every batch has {prepared.job.batch_size:,} pulls, for as long as you ask for one.")
    if prepared.oracle and prepared.job.budget and pulls is None:
        budget = Unit(prepared.job.units.cost or "").exact(prepared.job.budget)
        print(f"The budget of {budget} ends the run once it is spent. --try finds what it buys.")
    if pulls is not None:
        _print_pulls(prepared, pulls)
        if prices is not None:
            _print_cost(prepared, prices, sum(sizes))
        elif prepared.job.budget:
            print("\nNo pull cost anything, so the budget cannot be enforced. The oracle has to report a `cost`.")
        seconds = float(pulls["seconds"].mean())
        slots, total = forecast.duration(prepared, sizes, seconds, actors)
        print(f"\nA call took {figure(seconds)} s. With {slots:,} in flight, the run takes about {duration(total)}.")


def _warn_if_it_cannot_run_here(prepared: "PreparedJob") -> None:
    """The job may be meant for a cluster, which has what this machine lacks."""
    from distbandit.core.prepared import environment

    try:
        environment(prepared.job)
        if prepared.oracle:
            prepared.oracle.check(prepared.job.arms or {})
    except InputError as error:
        log.warning("On this machine, `run` would refuse the job: %s", error)


def _print_sizes(prepared: "PreparedJob", sizes: list[int]) -> None:
    import pandas as pd

    from distbandit.present.wording import count

    job, horizon, retries = prepared.job, prepared.most_pulls, prepared.job.execution.retries
    print(printable(f"{job.policy.label} on {count(len(prepared.arms), 'arm', 'arms')}, while no arm is dropped:\n"))
    table = pd.DataFrame({"batch": range(len(sizes)), "pulls": sizes, "pulls so far": list(accumulate(sizes))})
    print_table(table.map("{:,}".format).head(MOST_ROWS))
    print(f"\nThat is {count(len(sizes), 'batch', 'batches')}, the largest of {max(sizes):,} pulls.")
    if cases := prepared.cases:
        cells = cases.pulls * len(prepared.arms)
        print(f"There are {count(len(cases.ids), 'case', 'cases')}, so trying everything takes {cells:,} pulls.")
    if not horizon:
        return
    if job.batch_size:
        print("The job sets these sizes.")
    elif not job.policy.rule.needs_range:
        print(f"These sizes do not depend on the rewards{', until a stop is near' if job.stop_at else ''}.")
    else:
        print(
            f"Dropping arms changes the sizes, and a last arm left gets all that remains at once (under {horizon:,})."
        )
    print(f"At most {count(horizon, 'pull', 'pulls')} in all{', or until stop_at' if job.stop_at else ''}.")
    if prepared.oracle:
        at_worst = f", if every pull needs {count(retries, 'retry', 'retries')}" if retries else ""
        print(
            f"At most {horizon * (1 + retries):,} calls{at_worst}. A crash also repeats the calls in flight, under the"
            " same ids."
        )


def _print_pulls(prepared: "PreparedJob", pulls: "pd.DataFrame") -> None:
    from distbandit.present.wording import figure

    print()
    rewards, seconds = pulls["reward"].map(figure).replace("", "failed"), pulls["seconds"].map(figure)
    more = {"cost": pulls["cost"].map(figure), "output": pulls["output"].fillna("").map(shorten)}
    more = {name: column for name, column in more.items() if pulls[name].notna().any()}
    print_table(pulls[["arm"]].assign(reward=rewards, seconds=seconds, **more).head(MOST_ROWS))
    if len(errors := pulls["error"].dropna()):
        raise RunError(
            f"{len(errors)} of {len(pulls)} pulls failed. The first:\n{errors.iloc[0]}\n"
            f"--try skips such a pull, and keeps no files. In a run, it {_fate_of_a_failure(prepared)}."
        )


def _fate_of_a_failure(prepared: "PreparedJob") -> str:
    if (reward := prepared.job.reward.if_failed) is not None:
        return f"would get the reward {reward:g} (reward.if_failed)"
    return "would be skipped too" if prepared.job.execution.on_error == "skip" else "would end the run"


def _print_cost(prepared: "PreparedJob", prices: "Floats", planned: int) -> None:
    from distbandit.present.wording import Unit

    price, budget = float(prices.mean()), prepared.job.budget
    money = Unit(prepared.job.units.cost or "").fitted(price * planned)
    print(f"\nA pull costs about {money(price)}, from {money(prices.min())} to {money(prices.max())} by arm.")
    if prepared.cases:
        print(f"Trying every arm on every case would cost about {money(prices.sum() * prepared.cases.pulls)}.")
    within = ""
    if budget:
        side = "within" if price * planned <= budget else "so they would be cut to"
        within = f", {side} the budget of {money(budget)}"
    print(f"The {planned:,} pulls above would cost about {money(price * planned)} if shared evenly{within}.")
