import os
import time

marked = []


def mark(answer, pull):
    marked.append(answer)
    if len(marked) == 4 and "CRASH" in os.environ:
        time.sleep(2)
        os.kill(os.getpid(), 9)
    return {"reward": answer == pull.case["q"], "reason": "compared"}
