"""The worker actors on Ray. This module is light, because each new actor imports it."""

import dataclasses
import os
import pickle
import signal
import sys

import cloudpickle
import ray

from distbandit.beliefs.tally import Tally
from distbandit.engine import simulation
from distbandit.engine.actor import janitor
from distbandit.engine.actor.runner import Runner
from distbandit.engine.on_ray.connection import session_folder
from distbandit.engine.protocol import Node, NotOpened, Opened, Setup
from distbandit.engine.shipping import mirrored, named_files, unpack
from distbandit.spec.instance import Instance
from distbandit.spec.options import dump


class SimulatorActor:
    """Draws the pulls of simulated arms."""

    def draw(self, instance: Instance, seed: int, batch: int, parts: list[simulation.Part]) -> list[tuple[int, Tally]]:
        return simulation.draw(instance, seed, batch, parts)


class OracleActor(Runner):
    """Calls a real oracle."""

    def __init__(self, setup: Setup) -> None:
        janitor.start()
        sys.stdout = sys.stderr  # Ray would repeat an oracle's prints on the driver's standard output.
        super().__init__(setup)

    def placed(self) -> Node:
        return Node(ray.get_runtime_context().get_node_id(), ray.util.get_node_ip_address())

    def open_here(self, files: bytes | None) -> Opened | NotOpened:
        """On a node other than the driver's, `files` holds the files that the oracle names."""
        if files is not None:
            self._setup = _moved(self._setup, files)
        # Ray blocks SIGINT, and the oracle's threads and programs would inherit that.
        signal.pthread_sigmask(signal.SIG_UNBLOCK, {signal.SIGINT})
        return self.open()

    def take(self, work: bytes) -> None:
        self.start(pickle.loads(work))

    def take_and_report(self, work: bytes) -> bytes:
        """Ray passes bytes on as they are, which is cheaper than its own pickling."""
        return pickle.dumps(self.collect(pickle.loads(work)))


def _moved(setup: Setup, files: bytes) -> Setup:
    root = session_folder() / "distbandit" / f"{setup.run}-{os.getpid()}"
    unpack(files, root)
    oracle = pickle.loads(setup.oracle)
    if named_files(oracle):
        oracle = type(oracle).model_validate(dump(oracle, lambda path: root / mirrored(path), secrets=True))
        oracle = oracle.with_arms(setup.arms)
    return dataclasses.replace(setup, oracle=cloudpickle.dumps(oracle), import_path=[])
