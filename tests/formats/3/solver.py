import os
import time


def reward(pull):
    task, skill = int(pull.case["task"]), pull.params["skill"]
    with open("solved", "a+") as file:
        file.seek(0)
        if str(len(file.readlines())) == os.environ.get("CRASH"):
            time.sleep(4)
            os.kill(os.getpid(), 9)
        print(pull.arm, task, file=file)
    if (task, skill) == (11, 4):
        raise ValueError("it gave up")
    print("task", task)
    return {"reward": task % 10 < skill, "cost": skill / 8, "output": f"é {task}", "reason": "counted", "steps": skill}
