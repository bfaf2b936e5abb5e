"""What a run is doing now, in words."""

import time

from distbandit.present.wording import count, duration
from distbandit.runs.result import Result
from distbandit.runs.underway import Underway


def activity(result: Result) -> list[str]:
    """Say what is in flight, and how long is left. A run that makes no real calls, or has ended, has nothing to say."""
    if result.status != "running" or not (now := Underway.read(result._place)):
        return []
    pulls = (
        f"{now.pulls:,} of at most {now.most_pulls:,} pulls" if now.most_pulls else count(now.pulls, "pull", "pulls")
    )
    sentences = [
        f"Batch {now.batch} is under way, with {pulls} made and {count(now.calls, 'call', 'calls')} in flight."
    ]
    if now.oldest_since:
        sentences.append(f"The oldest call has taken {duration(time.time() - now.oldest_since)}: {now.oldest}.")
    if now.ends_by is None:
        return [*sentences, "The time left is not known yet."]
    sooner = ", or less if it reaches stop_at" if result.info["job"]["stop_at"] else ""
    return [*sentences, f"At this pace, the time left is about {duration(now.ends_by - time.time())}{sooner}."]
