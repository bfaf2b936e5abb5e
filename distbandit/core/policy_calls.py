"""Calling a policy, which may be the user's own, and checking what it answers."""

import numpy as np

from distbandit.beliefs.arrays import Bools, Floats, Ints
from distbandit.beliefs.compiled import compiled
from distbandit.beliefs.posterior import Normals
from distbandit.errors import InputError, RunError
from distbandit.policies.base import Allocation, Policy, State
from distbandit.spec.policy import NamedPolicy


class CheckedPolicy:
    """A batched policy whose faults are worded for its author."""

    def __init__(self, named: NamedPolicy) -> None:
        if not isinstance(named.rule, Policy):
            raise InputError(
                f"policy {named.name} needs each reward before the next pull, so it runs only in"
                " studies. Use a batched policy, such as btsv or batched-ts."
            )
        self.rule, self._label, self._answering = named.rule, named.label, named.answering()
        self.has_own_posterior = getattr(self.rule.posterior, "__func__", None) is not Policy.posterior

    def allocate(self, state: State) -> tuple[Ints, Bools] | None:
        """Give each arm's pulls and the arms that stay alive, or None for a batch of no pulls."""
        most = state.batch_size or state.left
        with self._answering:
            answer = self.rule.allocate(state)
            pulls, alive = answer if isinstance(answer, Allocation) else (answer, None)
            pulls, alive = np.asarray(pulls), state.alive if alive is None else state.alive & alive
        is_whole = pulls.shape == alive.shape == state.alive.shape and pulls.dtype.kind == "i"
        if not (is_whole and 0 <= (size := _size(pulls, alive)) <= most):
            raise RunError(
                f"policy {self._label}, batch {state.batch}: it must give each arm a whole number"
                f" of pulls, none to a dropped arm and at most {most:,} in all. It gave {pulls}."
            )
        return (pulls, alive) if size else None

    def posterior(self, state: State) -> Normals:
        with self._answering:
            means, stds = self.rule.posterior(state)
            means, stds = np.asarray(means, float), np.asarray(stds, float)
            if not (means.shape == stds.shape == state.alive.shape and _are_normals(means, stds, state.alive)):
                raise ValueError(f"posterior must give each arm a mean and a finite std of 0 or more: {means}, {stds}")
        return means, stds


@compiled
def _are_normals(means: Floats, stds: Floats, alive: Bools) -> bool:
    """A mean of minus infinity rules an arm out, which cannot be so for all."""
    some = False
    for arm in range(len(means)):
        if alive[arm] and not (means[arm] < np.inf and 0 <= stds[arm] < np.inf):
            return False
        some |= alive[arm] and means[arm] > -np.inf
    return some


@compiled
def _size(pulls: Ints, alive: Bools) -> float:
    """Add up pulls, or give -1 if any is negative or goes to a dropped arm."""
    size = 0.0
    for arm in range(len(pulls)):
        if pulls[arm] < 0 or (pulls[arm] > 0 and not alive[arm]):
            return -1.0
        size += pulls[arm]
    return size
