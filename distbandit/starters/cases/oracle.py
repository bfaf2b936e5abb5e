"""Scores one arm on one case. Replace `ask` with a call to your own model."""

import random
import re
from typing import Any

from distbandit import Pull


def reward(pull: Pull) -> dict[str, Any]:
    assert pull.case
    said, cost = ask(pull.params["model"], pull.params["prompt"].format(**pull.case), pull.seed)
    return {"reward": said == pull.case["answer"], "output": said, "cost": cost}


def ask(model: str, prompt: str, seed: int) -> tuple[str, float]:
    """A pretend model, which multiplies two numbers and slips more often the longer they are. Its price is made up."""
    size, is_careful = float(model.removeprefix("toy-").removesuffix("b")), "step by step" in prompt
    one, other = re.findall(r"\d+", prompt)
    skill = 7 - 20 / (size + 4) + 0.8 * is_careful + 0.3 * ("Check" in prompt)
    slips = random.Random(seed).gauss(skill, 0.5) < len(one + other)
    return str(int(one) * int(other) + 10 * slips), size * (0.0002 if is_careful else 0.0001)
