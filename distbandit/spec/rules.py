"""The rules of one experiment: everything in a job that the policy sees."""

import secrets
from collections.abc import Collection, Mapping, Sequence
from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from distbandit import limits
from distbandit.errors import InputError, KeyedError, unknown
from distbandit.policies.base import Policy
from distbandit.reading.blocks import Options, at
from distbandit.reading.user_code import installed
from distbandit.spec.options import Lower, Share, Whole, either
from distbandit.spec.policy import NamedPolicy, PolicyChoice
from distbandit.spec.question import Asked
from distbandit.spec.reward import Range, as_reward

Horizon = Annotated[Whole, Field(ge=1, le=limits.HORIZON)]
Batches = Annotated[Whole, Field(ge=1, le=limits.BATCHES)]
Seed = Annotated[Whole, Field(ge=0, lt=2**64)]
BatchSize = Annotated[
    int | list[int], *either(Horizon, Annotated[list[Horizon], Field(min_length=1, max_length=limits.BATCHES)])
]
MinShare = Annotated[float | dict[str, float], *either(Share, dict[str, Share])]
BATCHES = 20


def draw_seed() -> int:
    """Draw a seed for a run that was given none."""
    return secrets.randbits(31)


class Reward(Options):
    """The bounds of a reward, whether more or less of it is better, and the reward of a pull that fails."""

    range: tuple[float, float] | None = None
    goal: Annotated[Literal["max", "min"], Lower] = "max"
    if_failed: Annotated[float, Field(ge=-limits.REWARD, le=limits.REWARD)] | None = None

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.range and not -limits.REWARD <= self.range[0] < self.range[1] <= limits.REWARD:
            raise at(f"range must be [low, high], with low below high; got {list(self.range)}", "range")
        return self


class Stop(Options):
    """End once the answer is right to within `tolerance` of reward: with this `probability`, or bound on `error`."""

    probability: Annotated[float, Field(gt=0, lt=1)] | None = None
    tolerance: Annotated[float, Field(ge=0, le=limits.REWARD)] = 0.0
    error: Annotated[float, Field(gt=0, le=0.5)] | None = None

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if (self.probability is None) == (self.error is None):
            raise ValueError("give one of `probability`, such as 0.95, and `error`, such as 0.05")
        return self


StopAt = Annotated[
    Stop | None,
    BeforeValidator(
        lambda value: value if isinstance(value, Mapping | Stop | None) else {"probability": value}, float | Stop | None
    ),
]


def _policies_that_take(key: str) -> str:
    names = [name for name, point in installed("policies").items() if getattr(point.load(), f"takes_{key}", False)]
    return f"These policies do: {', '.join(sorted(names))}"


def keeps_its_sizes(policy: NamedPolicy) -> str:
    return (
        f"policy {policy.label} is defined by its own batch sizes, and takes no batch_size."
        f" {_policies_that_take('batch_size')}"
    )


class Batching(Asked):
    """The keys that a job and a study share."""

    batches: Batches | None = BATCHES  # None where `batch_size` stands in for it.
    batch_size: BatchSize | None = None
    drift: bool | None = None
    min_share: MinShare | None = None
    seed: Seed | None = None
    reward: Reward = Reward()
    stop_at: StopAt = None
    budget: Annotated[float, Field(gt=0, le=limits.REWARD)] | None = None

    @model_validator(mode="after")
    def _count_batches(self) -> Self:
        if self.batch_size and "batches" not in self.model_fields_set:
            self.__dict__["batches"] = None
        elif not (self.batch_size or self.batches):
            self.__dict__["batches"] = BATCHES
        if isinstance(self.batch_size, list) and self.batches not in (None, len(self.batch_size)):
            raise at(
                f"batch_size lists {len(self.batch_size)} sizes for {self.batches} batches. Remove `batches`", "batches"
            )
        return self

    @model_validator(mode="after")
    def _find_suits_the_range(self) -> Self:
        if self.find and (ends := self.reward.range) and (mistake := self.find.out_of_reach(*ends)):
            raise at(f"rewards lie between {ends[0]:g} and {ends[1]:g}, and {mistake}", "find")
        return self

    def check_policy(self, policy: NamedPolicy) -> None:
        for key in ("find", "require"):
            if getattr(self, key) and not getattr(policy.rule, f"takes_{key}", False):
                cause = f"policy {policy.label} only looks for the best mean, and does not take this `{key}`."
                raise at(f"{cause} {_policies_that_take(key)}", key)
        if not isinstance(policy.rule, Policy):
            for key in ("batch_size", "drift", "min_share", "budget"):
                if getattr(self, key):
                    raise at(f"{policy.label} is sequential, and takes no {key}", key)
        elif self.batch_size and not policy.rule.takes_batch_size:
            raise at(keeps_its_sizes(policy), "batch_size")

    def shares(self, arms: Sequence[str], dropped: Collection[str] = ()) -> list[float | None]:
        """Give the `min_share` of each arm, or None where the job gives it none or has dropped it."""
        named = self.min_share if isinstance(self.min_share, dict) else dict.fromkeys(arms, self.min_share)
        if unmatched := named.keys() - set(arms):
            raise KeyedError(f"min_share: {unknown('arm', min(unmatched), arms)}", "min_share")
        shares = [None if arm in dropped else named.get(arm) for arm in arms]
        if (whole := sum(filter(None, shares))) > 1 + 1e-9:
            cause = f"the shares of the {len(arms) - len(dropped):,} arms add up to {whole:.4g}, which is over 1."
            raise KeyedError(f"min_share: {cause}", "min_share")
        return shares


class Rules(Batching):
    """What may be spent, a policy and what a reward is."""

    horizon: Horizon | None = None
    policy: PolicyChoice

    @model_validator(mode="after")
    def _suits_its_policy(self) -> Self:
        self.check_policy(self.policy)
        if self.reward.if_failed is not None:
            try:
                as_reward(self.reward.if_failed, self.bounds)
            except ValueError as error:
                raise at(f"reward.if_failed is {error}", "reward", "if_failed") from None
        return self

    @property
    def is_by_hand(self) -> bool:
        """Whether a person starts each batch, so that nothing need bound the run."""
        return False

    @property
    def bounds(self) -> Range | None:
        """The bounds that rewards must keep, if there are any."""
        return self.reward.range or ((0.0, 1.0) if self.policy.rule.needs_range else None)

    def most_pulls(self, arms: int, cases: int | None = None) -> int:
        """Give the horizon, cut to the cells of a test set on which each arm can have `cases` pulls."""
        return min(self.horizon or limits.ORACLE_HORIZON, arms * cases if cases else limits.HORIZON)

    def most_batches(self, cases: int | None = None) -> int | None:
        """Give the bound on the batches. There is none if they have a size, and something else ends the run."""
        if isinstance(self.batch_size, list):
            return len(self.batch_size)
        return self.batches or (None if self.horizon or self.budget or cases or self.is_by_hand else BATCHES)

    def check_size(self, arms: int, cases: int | None = None) -> None:
        if self.drift and cases:
            raise KeyedError("on a test set, arms are compared within cases already. Remove `drift`.", "drift")
        asks_of_every_pull = any(each.share == 1 and not each.tolerance for each in (self.require or {}).values())
        if self.stop_at and not cases and asks_of_every_pull:
            cause = "no number of pulls can show that a limit holds in 100% of them, so the run could never stop."
            raise KeyedError(f"require: {cause} Give a share such as 99%, or a `tolerance`.", "require")
        sizes = self.batch_size if isinstance(self.batch_size, list) else [self.batch_size or 0]
        if self.horizon and self.horizon < arms:
            raise InputError(
                f"the horizon, {self.horizon:,}, is less than the {arms:,} arms, and each needs a pull."
                " Raise the horizon or take fewer arms."
            )
        with self.policy.answering(InputError):
            try:
                self.policy.rule.check(
                    arms, self.most_pulls(arms, cases) if self.horizon or cases else max(arms, *sizes)
                )
            except ValueError as error:
                raise InputError(f"policy {self.policy.label}: {error}.") from None
