"""How many batches a job allows, and how large, whatever its policy."""

from distbandit import limits
from distbandit.core.roster import Roster
from distbandit.errors import InputError
from distbandit.spec.cases import Cases
from distbandit.spec.rules import Rules


class Sizes:
    """The rules, worked out for so many arms. Unless pulls are `priced`, each costs 1 of the budget."""

    def __init__(
        self, rules: Rules, arms: int, cases: Cases | None, priced: bool = False, roster: Roster | None = None
    ) -> None:
        each = cases.pulls if cases else None
        rules.check_size(arms - len(roster.dropped) if roster else arms, each)
        self._sizes = rules.batch_size
        self.horizon, self.batches = rules.most_pulls(arms, each), rules.most_batches(each)
        if rules.budget and not priced:
            if rules.budget < arms:
                raise InputError(
                    f"a simulated pull costs 1, and the budget, {rules.budget:g}, is less than the {arms:,} arms."
                )
            self.horizon = min(self.horizon, int(rules.budget))
        if self.batches and roster and not rules.batch_size:
            used_up = roster.batch >= roster.counted_from + self.batches
            self.batches += roster.batch if used_up else roster.counted_from
        is_bounded = self.horizon < limits.ORACLE_HORIZON or rules.horizon
        if rules.drift and is_bounded and self.ahead(0, 0)[1] > limits.BATCHES and not self.batches:
            raise InputError(f"`drift` takes at most {limits.BATCHES:,} batches. Raise batch_size, or set `batches`.")

    def ahead(self, batch: int, spent: int, size: int | None = None) -> tuple[int, int, int | None]:
        """Give the horizon and the batches as they stand before `batch`, and its size if that is set."""
        batches, left = self.batches or limits.HORIZON, max(self.horizon - spent, 0)
        if not self._sizes:
            return self.horizon, batches, min(size, left) if size else None
        if batch >= batches:
            return spent, batches, None
        if isinstance(self._sizes, list):
            size, later = size or self._sizes[batch], sum(self._sizes[batch + 1 :])
        else:
            size, later = size or self._sizes, self._sizes * (batches - batch - 1)
            batches = min(batches, batch + (left + self._sizes - 1) // self._sizes)
        return spent + min(size + later, left), batches, min(size, left)
