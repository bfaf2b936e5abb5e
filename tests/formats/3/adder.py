import os
import time

calls = []


def reward(pull):
    calls.append(pull.id)
    if len(calls) == 6 and "CRASH" in os.environ:
        time.sleep(2)
        os.kill(os.getpid(), 9)
    with open("cells", "a") as file:
        print(pull.arm, pull.case["id"], file=file)
    said = 2 * int(pull.case["id"]) % pull.params["modulus"]
    return {"reward": str(said) == pull.case["twice"], "output": f"é {said}", "cost": 0.25, "digits": len(str(said))}
