import os
import time


def reward(pull):
    if "CRASH" in os.environ and (pull.arm, pull.index) == ("a", 1):
        time.sleep(3)
        os.kill(os.getpid(), 9)
    if "CRASH" in os.environ and pull.index > 40:
        time.sleep(60)
    with open("calls", "a") as file:
        print(pull.id, file=file)
    return pull.rng.random()
