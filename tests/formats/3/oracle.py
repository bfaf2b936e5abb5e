import os
import time

from distbandit import Pull

calls = []


def reward(pull: Pull) -> float:
    calls.append(pull.id)
    if len(calls) == 20 and "CRASH" in os.environ:
        time.sleep(2)
    if len(calls) == 26 and "CRASH" in os.environ:
        time.sleep(2)
        os.kill(os.getpid(), 9)
    with open("calls", "a") as file:
        print(pull.id, file=file)
    return pull.rng.random() * pull.params["scale"]
