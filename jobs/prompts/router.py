"""One pull puts a random message in the arm's prompt, and is rewarded if the model names the right team."""

import csv
from pathlib import Path

from transformers import AutoModelForSeq2SeqLM, AutoTokenizer

from distbandit import Pull


class Router:
    """Built once in each actor, so the model loads once. It takes many pulls in a call."""

    pulls_per_call = 16

    def __init__(self, model: str) -> None:
        self.tokenizer = AutoTokenizer.from_pretrained(model)
        self.model = AutoModelForSeq2SeqLM.from_pretrained(model)
        # Made-up messages, model-written and model-labelled.
        with Path(__file__).with_name("messages.csv").open(encoding="utf-8") as file:
            self.cases = list(csv.DictReader(file))

    def rewards(self, pulls: list[Pull]) -> list[bool]:
        cases = [self.cases[pull.rng.integers(len(self.cases))] for pull in pulls]
        prompts = [pull.params["prompt"].format(**case) for pull, case in zip(pulls, cases, strict=True)]
        tokens = self.model.generate(**self.tokenizer(prompts, return_tensors="pt", padding=True), max_new_tokens=4)
        answers = self.tokenizer.batch_decode(tokens, skip_special_tokens=True)
        return [answer.lower().strip(" .") == case["team"] for answer, case in zip(answers, cases, strict=True)]
