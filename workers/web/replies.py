"""What a reply other than a success means for the run. `TABLE` decides, and its first row that fits holds."""

import math
import re
import time
from collections.abc import Container, Mapping
from contextlib import suppress
from email.utils import mktime_tz, parsedate_tz
from enum import Enum
from typing import Any, NamedTuple

from distbandit import PullError

MOMENT, LONGEST_WAIT = 0.001, 3600.0  # Seconds. The run itself lengthens a wait that proves too short.


class Meaning(Enum):
    """docs/services.md says what follows from each."""

    WAIT = "The service is busy."
    RETRY = "The call may work another time."
    REFUSAL = "A filter turned down this prompt, or its answer."
    BAD_REQUEST = "This call will never work."
    ACCOUNT = "No call will work until someone sees to the key, the credit or a limit."


class Sign(Enum):
    """What is known of a reply beside its status and its words."""

    ASKS_TO_WAIT = "It gives the length of a wait."
    ASKS_FOR_HOURS = "That is over `LONGEST_WAIT`."
    SAYS_TO_RETRY = "x-should-retry: true"
    SAYS_NOT_TO = "x-should-retry: false"
    IS_UP = "The service has just served other calls."


class Row(NamedTuple):
    """It fits a reply with one of these statuses, and with the words (a pattern) or the sign if it has any."""

    meaning: Meaning
    statuses: Container[int]
    words: str | Sign | None
    sent_by: str


WAIT, RETRY, REFUSAL, BAD_REQUEST, ACCOUNT = Meaning
INSIDE = 200  # An error inside a success, with no status of its own.
CLIENT, SERVER, ANY = (INSIDE, *range(400, 500)), range(500, 600), (INSIDE, *range(400, 600))
PASSING = (408, 409, 425, 499, *SERVER)

# The providers' own lists:
#   OpenAI      https://help.openai.com/en/articles/6614457-how-do-i-resolve-my-quotas
#   Anthropic   https://platform.claude.com/docs/en/api/errors
#   OpenRouter  https://github.com/OpenRouterTeam/docs, api_reference/errors-and-debugging.mdx and limits.mdx
#   Groq        https://console.groq.com/docs/errors and /docs/spend-limits
#   LiteLLM     https://docs.litellm.ai/docs/proxy/budget_exceeded_errors
#   DeepSeek    https://api-docs.deepseek.com/quick_start/error_codes
#   Together    https://docs.together.ai/docs/error-codes
#   DashScope   https://help.aliyun.com/en/model-studio/error-code
# A provider with a star is known from replies that its users have published, and not from its own docs.
TABLE = [
    Row(REFUSAL, CLIENT, r'"content_filter"|ResponsibleAIPolicyViolation', "Azure*"),
    Row(REFUSAL, CLIENT, r"content_policy_violation|flagged as potentially violating", "OpenAI*, OpenRouter"),
    Row(REFUSAL, CLIENT, r'flagged_input|"error_type": ?"refusal"|Request blocked: ', "OpenRouter"),
    Row(REFUSAL, CLIENT, r"blocked by content filtering|ContentPolicyViolationError", "Anthropic*, LiteLLM"),
    Row(REFUSAL, CLIENT, r"Content Exists Risk|data_?inspection_?failed", "DeepSeek*, DashScope*"),
    Row(REFUSAL, CLIENT, r"Content violates usage guidelines", "xAI*"),
    #
    Row(ACCOUNT, ANY, Sign.ASKS_FOR_HOURS, "any, with a daily limit"),
    Row(WAIT, [402], Sign.ASKS_TO_WAIT, "OpenRouter, while calls in flight hold the credit"),
    Row(WAIT, [429], r"aliyun\.com|alibabacloud\.com", "DashScope, whose insufficient_quota lasts a minute"),
    Row(ACCOUNT, [401, 402, 407], None, "all"),
    Row(ACCOUNT, CLIENT, r"insufficient.quota|credit_balance_exhausted|_(spend|usage)_limit_exceeded", "OpenAI"),
    Row(ACCOUNT, CLIENT, r"billing.(hard.limit|not.active)", "OpenAI*"),
    Row(ACCOUNT, CLIENT, r"API usage limits|credit balance is too low", "Anthropic*"),
    Row(ACCOUNT, CLIENT, r"budget_exceeded|Budget has been exceeded|crossed budget", "LiteLLM"),
    Row(ACCOUNT, CLIENT, r"blocked_api_access|Arrearage|budget limit exceeded", "Groq, DashScope, OpenRouter*"),
    Row(ACCOUNT, CLIENT, r"credits are depleted", "Gemini*"),
    Row(ACCOUNT, CLIENT, r"spend(ing)?.(limit|cap)|insufficient.(balance|credit|funds)|out of credits", "xAI*, any"),
    Row(ACCOUNT, [429], r"PerDay|models-per-day|limit: 0\b", "Gemini*, OpenRouter*"),
    Row(ACCOUNT, CLIENT, r"api.key.(is.)?(invalid|not valid)|(incorrect|invalid).api.key", "Gemini*, xAI*"),
    #
    Row(BAD_REQUEST, [429], r"Request too large", "OpenAI*, for more than a whole minute's tokens"),
    Row(ACCOUNT, [429], Sign.SAYS_NOT_TO, "any"),
    Row(BAD_REQUEST, ANY, Sign.SAYS_NOT_TO, "OpenAI, Anthropic"),
    Row(WAIT, [429, 498, 529], None, "all; Groq* sends 498, and Anthropic* 529"),
    Row(WAIT, [INSIDE], r"rate.limit", "a gateway that passes on the words, but not the status"),
    Row(WAIT, [503], Sign.IS_UP, "a server whose queue is full"),
    Row(WAIT, [403, 413, *PASSING], Sign.ASKS_TO_WAIT, "any"),
    Row(BAD_REQUEST, [403], r"context (length|window)|max_(new_)?tokens\b.{,20} must", "Together"),
    Row(ACCOUNT, [403], r"api.?key|\b(key|token|quota|billing|credits?|credentials?)\b", "any"),
    Row(RETRY, ANY, Sign.SAYS_TO_RETRY, "OpenAI, Anthropic"),
    Row(RETRY, [INSIDE, *PASSING], None, "all"),
    Row(BAD_REQUEST, range(1000), None, "all"),
]


class Reply(NamedTuple):
    """`data` is None unless the text is JSON."""

    headers: Mapping[str, str]
    text: str
    data: Any = None


class Rejection(PullError):
    """A reply that is no success."""

    def __init__(self, message: str, status: int, reply: Reply, asked: str = "", is_up: bool = False) -> None:
        """An error may quote what was `asked`, and such words mean nothing."""
        wait, advice = _wait(reply) or 0.0, reply.headers.get("x-should-retry")
        signs = {
            Sign.ASKS_TO_WAIT: wait > 0 or (status == 402 and "Retry-After" in reply.headers),
            Sign.ASKS_FOR_HOURS: wait > LONGEST_WAIT,
            Sign.SAYS_TO_RETRY: advice == "true",
            Sign.SAYS_NOT_TO: advice == "false",
            Sign.IS_UP: is_up,
        }

        def fits(words: str | Sign | None) -> bool:
            if not isinstance(words, str):
                return words is None or signs[words]
            return not all(_is_quoted(match, asked) for match in re.finditer(words, reply.text, re.IGNORECASE))

        row = next(row for row in TABLE if status in row.statuses and fits(row.words))
        self.meaning, self.reply = row.meaning, reply
        if row.words is Sign.ASKS_FOR_HOURS:
            message += f"\nIt asks for a wait of {wait / 3600:.3g} hours."
        super().__init__(
            message,
            retry=row.meaning in (WAIT, RETRY),
            wait=max(wait, MOMENT) if row.meaning is WAIT else 0.0,
            stop=row.meaning is ACCOUNT,
        )


def _is_quoted(match: re.Match[str], asked: str) -> bool:
    """Whether words were asked, with some of what stands before or after them."""
    text, start, end = match.string, match.start(), match.end()
    return any(
        len(part) > end - start and part in asked for part in (text[max(start - 6, 0) : end], text[start : end + 6])
    )


def status_inside(data: Any) -> int | None:
    """Find the status of an error that came as a success, as from a gateway that had begun to answer."""
    holder = data[0] if isinstance(data, list) and data else data
    with suppress(AttributeError, LookupError, TypeError):
        if error := holder.get("error") or holder["choices"][0].get("error"):
            code = str(error.get("code")) if isinstance(error, dict) else ""
            return int(code) if re.fullmatch(r"[45]\d\d", code) else INSIDE
    return None


def _wait(reply: Reply) -> float | None:
    """Read `retry-after-ms`, `Retry-After` or Google's `retryDelay`. A date goes by the service's own clock."""
    headers = reply.headers
    for name, unit in (("retry-after-ms", 0.001), ("Retry-After", 1)):
        with suppress(ValueError):
            if 0 <= (number := float(headers.get(name, ""))) < math.inf:
                return number * unit
    with suppress(ValueError, OverflowError):
        if date := parsedate_tz(headers.get("Retry-After", "")):
            now = parsedate_tz(headers.get("Date", ""))
            return max(mktime_tz(date) - (mktime_tz(now) if now else time.time()), 0.0)
    delay = re.search(r'"retryDelay": ?"(\d{1,9}(?:\.\d+)?)s"', reply.text)
    return float(delay[1]) if delay else None
