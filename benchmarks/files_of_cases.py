"""The memory that a large file of cases takes in `run`, and how soon one past the limits is refused."""

import json
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

from common import check, finish, seconds, watch

from distbandit import limits

CAP = 4 * 2**20  # Kilobytes of address space, for a command that is to be refused.
PER_CASE = 100  # Bytes that a run needs for each case, whatever its size.
JOB = "{arms: [a, b], horizon: 40, policy: top-two, seed: 1, worker: {name: python, target: 'oracle.py:reward'}"


def lines(form: str, count: int, text: str) -> Iterator[str]:
    yield {"csv": "id,question,answer\n", "json": '{"canary": "none", "examples": ['}.get(form, "")
    for case in range(count):
        question = f"{text} {case}?" + ("😀" if case % 1000 == 0 else "")
        row = json.dumps({"id": f"q{case}", "question": question, "answer": "B"}, ensure_ascii=False)
        yield {
            "csv": f"q{case},{question},B\n",
            "jsonl": f"{row}\n",
            "json": f"{', ' if case else ''}{row}",
            "yaml": f"- id: q{case}\n  question: {question}\n  answer: B\n",
        }[form]
    yield "]}" if form == "json" else ""


def write_job(folder: str, form: str, count: int, text: str) -> float:
    """Give the megabytes of the job's cases."""
    with (table := Path(folder, f"cases.{form}")).open("w", encoding="utf-8") as file:
        file.writelines(lines(form, count, text))
    Path(folder, "oracle.py").write_text("def reward(pull):\n    return pull.seed % 2\n")
    Path(folder, "job.yaml").write_text(f"{JOB}, cases: {table.name}}}")
    return table.stat().st_size / 2**20


def run(form: str, count: int, text: str, engine: str) -> tuple[float, float, float]:
    """Give the megabytes of the file and of the run's largest process, and the run's seconds."""
    with tempfile.TemporaryDirectory() as folder:
        size = write_job(folder, form, count, text)
        taken, _, largest = watch(folder, "run", "job.yaml", "--out", "out", "--engine", engine)
    return size, largest, taken


def refusal(form: str, count: int, text: str) -> float:
    with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryFile("w+") as log:
        write_job(folder, form, count, text)
        command = ["sh", "-c", f'ulimit -v {CAP}; exec "$0" -m distbandit plan job.yaml', sys.executable]
        taken = seconds(lambda: subprocess.run(command, cwd=folder, stdout=log, stderr=log))
        log.seek(0)
        assert "limit" in (said := log.read()), said
    return taken


if __name__ == "__main__":
    long, short = "How much is it now " * 100, "What is"
    files = [(form, *rows) for form in ("csv", "jsonl", "json") for rows in ((55_000, long), (limits.CASES, short))]
    for engine, measured in (("inline", [*files, ("yaml", 8_000, long), ("yaml", 250_000, short)]), ("ray", files[:2])):
        baseline = min(run("csv", 100, short, engine)[1] for _ in range(2))  # The first time may compile.
        for form, count, text in measured:
            size, largest, taken = run(form, count, text, engine)
            name = f"{engine}, {count:,} cases in {size:.0f} MB of {form} ({taken:.0f} s): MB above {baseline:.0f}"
            check(name, largest - baseline, at_most=round(3.3 * size + PER_CASE * count / 2**20))
    for form in ("csv", "jsonl", "json", "yaml"):
        check(f"seconds to refuse too many cases in {form}", refusal(form, 2 * limits.CASES, short), at_most=10)
    check("seconds to refuse too large a file", refusal("csv", 300_000, long), at_most=3)
    finish()
