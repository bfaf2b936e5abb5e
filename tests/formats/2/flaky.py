import os

from distbandit import PullError


def reward(pull):
    with open("paid", "a") as file:
        print(pull.arm, pull.index, file=file)
    pull.so_far["cost"] = 0.125 if pull.index < 9 else 0.5
    if "DOWN" in os.environ and (pull.arm, pull.index) == ("good", 6):
        raise PullError("the service is down", stop=True)
    if pull.arm == "broken" or (pull.arm == "fair" and pull.case == {"value": 3}):
        raise PullError("no answer", retry=False)
    return pull.rng.random() < pull.params["rate"]
