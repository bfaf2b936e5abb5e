"""Recording the pulls of the open batches, each exactly once."""

import time
from collections.abc import Iterator
from itertools import chain

import numpy as np

from distbandit import limits
from distbandit.beliefs.arrays import Bools, Ints
from distbandit.beliefs.measured import COST, REWARD, SECONDS
from distbandit.beliefs.pulls import FAILED, Pulls
from distbandit.beliefs.tally import PULLS
from distbandit.core.batch import Batch, Faults
from distbandit.core.retirement import RETIRE_AFTER, Watch
from distbandit.core.tickets import Stage
from distbandit.runs import stored_answers
from distbandit.runs.finished import Finished
from distbandit.runs.ledger import Ledger
from distbandit.runs.open_batch import OpenBatch
from distbandit.runs.reuse import supply
from distbandit.runs.spending import Spending
from distbandit.spec.answer import Extras
from distbandit.store.journal import Journal


class Recorder:
    """Journals each pull under its own batch, however late it comes. Batches are closed in their order."""

    def __init__(self, journal: Journal, ledger: Ledger) -> None:
        self._journal, self._ledger, self._prepared = journal, ledger, ledger.prepared
        self._paid = ledger.paid
        bandit, self._arms = ledger.bandit, len(ledger.prepared.arms)
        self.opened: list[OpenBatch] = []
        self.spending = Spending(bandit.budget, self.opened)
        self._settled_at = time.monotonic()

        self._is_watching = bool(self._prepared.oracle and self._prepared.outlives_failures)
        self._faults = Faults.none(self._arms)  # Only its streaks and strikes are used. They go on from batch to batch.
        if self._is_watching and bandit.faults:
            self._faults.streak[:], self._faults.strikes[:] = bandit.faults.streak, bandit.faults.strikes
        self._watch = Watch(self._faults, bandit.answered, bandit.unanswered)
        self._waiting: dict[int, Finished] = {}  # By ticket, the failed pulls whose turn has not come.
        self.retired = self._watch.retired
        self.reused = 0  # The pulls that this process has recorded with no call.

    def open(self, batch: Batch, half_done: bool = False) -> OpenBatch:
        """Begin on the ledger's next open batch."""
        self.settle()
        bandit, earlier = self._ledger.bandit, [each.batch for each in self.opened]
        listed = self._ledger.listed(batch) if self._ledger.is_reopened and bandit.design.is_finite else None
        design = bandit.expecting(earlier).design if earlier and listed is None else bandit.design
        opened = OpenBatch(batch, design, *self._stages(batch), self._ledger.readings_of(batch), listed)
        self.opened.append(opened)
        if half_done:
            opened.leave_out(self._recover(opened))
        self._batches_changed(has_new_first=not earlier)
        self.settle()
        return opened

    def reuse(self, opened: OpenBatch, parts: list[supply.Part]) -> None:
        """Record the pulls of a batch that earlier runs have answered. An output that needs a score waits for it."""
        if not (parts and self._prepared.known):
            return
        most = limits.HORIZON if self._prepared.cases else int(self._prepared.known.tickets.max()) // self._arms + 1
        answered: list[int] = []
        for tickets, rewards, answers in supply.take(parts, self._prepared, np.sort(opened.due(most))):
            scored = [place for place, reward in enumerate(rewards) if reward is not None]
            for ticket, reward, answer in zip(tickets, rewards, answers, strict=True):
                if reward is None and not self.waits_for_a_score(ticket):
                    index, arm = divmod(ticket, self._arms)
                    self.keep(arm, index, stored_answers.unscored(answer, self._prepared.keys.calls))
            if scored:
                seconds, extras = [answer.seconds for answer in answers], list[Extras | None](answers)
                pulls = Finished(tickets, rewards, 0, seconds, None, None, extras).only(scored)
                opened.out.update(pulls.tickets)
                self.record(pulls)
                answered += pulls.tickets
        self.reused += len(answered)
        opened.skip(np.array(answered, np.int64))

    def _stages(self, batch: Batch) -> tuple[Stage, Stage]:
        """Where errors are skipped, an arm with no reward yet gets a few pulls before it gets the rest."""
        job, bandit = self._prepared.job, self._ledger.bandit
        first = asked = np.where(bandit.offered & ~bandit.retired, batch.asked, 0)
        if job.execution.on_error == "skip" and job.reward.if_failed is None:
            tried = bandit.failed + sum(each.trial.pulls for each in self.opened)
            first = np.where(self.rewarded, asked, np.clip(RETIRE_AFTER - tried, 0, asked))
        return Stage(np.zeros_like(first), first), Stage(first, asked - first)

    def _recover(self, opened: OpenBatch) -> Iterator[Pulls]:
        """Take in the pulls of a batch that an earlier process recorded, and pass them on in blocks."""
        paid, number = self._paid.by_pull, opened.batch.number
        for pulls, block in self._ledger.read_pulls(number, number + 1, "cost", "error", "reused", "saved_cost"):
            arms, indexes = pulls.arms.tolist(), pulls.indexes.tolist()
            opened.add(arms, indexes, block["reward"].to_pylist())
            self.spending.add(opened, arms, stored_answers.answers(block.select(["cost", "saved_cost", "reused"])))
            if paid:
                for pull in zip(arms, indexes, strict=True):
                    paid.pop(pull, None)
            failed, tickets = block["error"].is_valid().to_numpy(), pulls.indexes * self._arms + pulls.arms
            np.add.at(opened.faults.scored, pulls.arms[failed & (pulls.rewards > FAILED)], 1)
            if self._is_watching:
                self._watch.hear(tickets[failed].tolist(), failed=True)
                self._watch.hear(tickets[~failed].tolist(), failed=False)
            yield pulls

    def close(self) -> None:
        """Close the first open batch. It keeps the cost of its calls that got no row."""
        self.settle()
        self._paid.forget_costs(lambda pull: self.owner(pull[1] * self._arms + pull[0]) is self.opened[0])
        self._ledger.close(self.opened.pop(0).batch)
        self._batches_changed(has_new_first=bool(self.opened))

    def _batches_changed(self, has_new_first: bool) -> None:
        """Count the spending again, and watch the failures of the first open batch if that is a new one."""
        self.spending.count_again(self._ledger.bandit.budget, self._paid.cost)
        if has_new_first and self._is_watching:
            self._watch.expect(chain.from_iterable(self._in_order(self.opened[0])))
            self._advance()

    def _in_order(self, opened: OpenBatch) -> Iterator[list[int]]:
        yield from opened.trial.tickets(np.arange(self._arms), opened.planned)
        yield from opened.rest.tickets(np.flatnonzero(self.rewarded), opened.planned)

    def owner(self, ticket: int) -> OpenBatch:
        """Find a ticket's batch. The first stands in for a call that is no pull, and the last for a ticket to come."""
        return next((each for each in self.opened if ticket in each.out), self.opened[0 if ticket < 0 else -1])

    @property
    def count(self) -> int:
        """The pulls of the run that have a row."""
        return self._ledger.bandit.made + sum(each.count for each in self.opened)

    @property
    def in_play(self) -> Bools:
        arms: Bools = self._ledger.bandit.alive & self.opened[-1].batch.kept
        arms[list(self.retired)] = False
        return arms

    @property
    def rewarded(self) -> Bools:
        """The arms that have had a reward in the run."""
        arms: Bools = self._ledger.bandit.tally[PULLS] > 0
        arms[[arm for each in self.opened for arm in each.sums.rewards]] = True
        return arms

    def has_reward(self, arm: int | None = None) -> bool:
        """Whether this arm, or else any, has had one."""
        before, now = self._ledger.bandit.tally[PULLS], [each.sums.rewards for each in self.opened]
        return bool(any(now) or before.any()) if arm is None else bool(before[arm]) or any(arm in each for each in now)

    def last_answered(self) -> dict[int, int]:
        """Read back, for each arm that has one, the index of a late pull that did not fail."""
        found: dict[int, int] = {}
        for pulls, block in self._ledger.read_pulls(0, self.opened[-1].batch.number + 1, "error"):
            answered = block["error"].is_null().to_numpy()
            found.update(zip(pulls.arms[answered].tolist(), pulls.indexes[answered].tolist(), strict=True))
        return found

    def keep(self, arm: int, index: int, paid: Extras) -> None:
        """Keep what a call has paid for, until its pull has a row."""
        if paid.seconds is not None:
            key = self._prepared.keys.of_calls(np.array([arm]), *self._prepared.cells(np.array([index])))
            paid = paid._replace(call_key=int(key[0]))
        self._paid.add(arm, index, paid)
        self.spending.cost += paid.cost or 0.0

    def waits_for_a_score(self, ticket: int) -> bool:
        index, arm = divmod(ticket, self._arms)
        return self._paid.by_pull.get((arm, index), Extras()).seconds is not None

    @property
    def keeps_outputs(self) -> bool:
        return any(paid.seconds is not None for paid in self._paid.by_pull.values())

    @property
    def cost(self) -> float:
        """What the run has paid so far."""
        return float(np.nansum(self._ledger.totals.cost)) + self.spending.cost

    @property
    def keeps_any(self) -> bool:
        return bool(self._paid.by_pull)

    def kept(self, arm: int, index: int) -> Extras | None:
        """Give that back, without the cost, which is counted already."""
        paid = self._paid.by_pull.get((arm, index))
        return paid._replace(cost=None) if paid else None

    def record(self, pulls: Finished) -> None:
        """Record pulls that gave rewards, or one that failed.

        A failure waits for the pulls before it in the plan, and is left out if its arm is retired by then. So the calls
        that were in flight at that moment change no table. Where batches overlap they do anyway, and nothing waits.
        """
        may_wait = self._is_watching and not self._prepared.job.execution.overlap
        if pulls.error and may_wait and pulls.tickets[0] % self._arms not in self.retired:
            self._waiting[pulls.tickets[0]] = pulls
        else:
            self._write(pulls)
        if self._is_watching:
            self._watch.hear(pulls.tickets, failed=bool(pulls.error))
            self._advance()

    def retire(self, arms: Ints) -> None:
        """Give up arms that cannot be reached."""
        for arm in arms.tolist():
            self._watch.retire(arm)
        self._advance()

    def stop_waiting(self) -> None:
        """Record the failures that wait for pulls which will not be made."""
        for ticket in sorted(self._waiting):
            if ticket % self._arms not in self.retired:
                self._write(self._waiting.pop(ticket))

    def _advance(self) -> None:
        for ticket in self._watch.advance():
            if failed := self._waiting.pop(ticket, None):
                self._write(failed)

    def _write(self, pulls: Finished) -> None:
        if len(self.opened) == 1:
            self._write_to(self.opened[0], pulls)
            return
        for opened in self.opened:
            if places := [place for place, ticket in enumerate(pulls.tickets) if ticket in opened.out]:
                self._write_to(opened, pulls.only(places))

    def _write_to(self, opened: OpenBatch, pulls: Finished) -> None:
        count = self._arms
        arms, indexes = [ticket % count for ticket in pulls.tickets], [ticket // count for ticket in pulls.tickets]
        answers = None
        if pulls.extras or self.keeps_any:
            answers = list(map(self._with_paid, arms, indexes, pulls.extras or [None] * len(arms)))
        columns = {"batch": opened.batch.number} | pulls.columns(self._prepared, arms, indexes, answers)
        measures = {REWARD: pulls.rewards, SECONDS: columns["seconds"], COST: columns.get("cost")}
        measures |= self._journal.append(columns, [answer.metrics for answer in answers] if answers else None)
        opened.out.difference_update(pulls.tickets)
        opened.readings.add(arms, indexes, measures)
        opened.add(arms, indexes, pulls.rewards)
        self.spending.add(opened, arms, answers)
        if pulls.error and pulls.rewards[0] is not None:
            np.add.at(opened.faults.scored, arms, 1)

    def _with_paid(self, arm: int, index: int, told: Extras | None) -> Extras:
        """Move what a pull has paid for so far into its row."""
        if not (earlier := self._paid.by_pull.pop((arm, index), None)):
            return told or Extras()
        self.spending.cost -= earlier.cost or 0.0
        if told and told.saved and earlier.call_cost:  # It is reused with its score, and this run paid for its call.
            told = told._replace(saved=max(told.saved - (earlier.cost or 0.0), 0.0))
        return earlier.followed_by(told or Extras())

    def settle(self) -> None:
        """Bring the open batches' tallies and costs up to date. The time that has passed counts for the newest."""
        since, self._settled_at = self._settled_at, time.monotonic()
        if not self.opened:
            return
        if self._prepared.oracle:
            newest = self.opened[-1].batch
            newest.seconds = np.nan_to_num(newest.seconds) + self._settled_at - since
        for opened in self.opened:
            opened.settle(self._faults.streak, self._faults.strikes)
        for (arm, index), paid in self._paid.by_pull.items():
            if paid.cost is not None:
                cost = self.owner(index * self._arms + arm).batch.cost
                cost[arm] = np.nan_to_num(cost[arm]) + paid.cost
