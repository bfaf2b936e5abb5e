"""The `score` block: which way an answer becomes a reward."""

import re
import warnings
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, model_validator

from distbandit import InputError, Options, Pull

from ... import templates
from ...nested import as_text
from ...python import Python
from .documents import JsonCheck, holds
from .judge import Judge
from .letters import chosen_letter, expected_letter
from .numbers import expected_number, is_near
from .texts import accepted, plain

KINDS = ("equals", "contains", "regex", "number", "choice", "json", "python", "judge", "all")
TAKEN = re.compile(r"reward|cost|output|reason|metrics|cut_off|refused|empty|no_usage|\w*put_tokens|\w*cached_tokens|")
"""The names that a reply has for itself."""

warnings.filterwarnings("ignore", 'Field name "json" in "Score"')  # It hides a method that pydantic has deprecated.


def _as_json_check(value: Any) -> Any:
    return {} if str(value).lower() == "true" else value


def _as_block(value: Any) -> Any:
    return value if isinstance(value, dict | Python | None) else {"target": value}


class Score(Options):
    """Exactly one of the kinds. The first six are templates."""

    equals: str | list[str] | None = None
    contains: str | list[str] | None = None
    regex: str | None = None
    number: str | None = None
    tolerance: Annotated[float, Field(ge=0)] = 0.0
    choice: str | list[str] | None = None
    json: Annotated[JsonCheck | None, BeforeValidator(_as_json_check, bool | JsonCheck | None)] = None  # type: ignore[assignment]
    python: Annotated[Python | None, BeforeValidator(_as_block, str | Python | None)] = None
    judge: Judge | None = None
    all: Annotated[dict[str, "Score"], Field(min_length=1)] | None = None

    @model_validator(mode="after")
    def _has_one_kind(self) -> Self:
        if sum(getattr(self, kind) is not None for kind in KINDS) != 1:
            raise ValueError(f"give exactly one of {', '.join(KINDS)}")
        if "\b" in (self.regex or ""):
            raise ValueError(r"the regex holds a backspace, which is what \b means in double quotes. Use single quotes")
        if self.tolerance and self.number is None:
            raise ValueError("`tolerance` applies only to `number`")
        for name, check in (self.all or {}).items():
            if check.all or TAKEN.fullmatch(name):
                raise ValueError(
                    f'all: "{name}" ' + ("cannot hold `all`" if check.all else "is taken. Rename the check")
                )
        return self

    @property
    def checks(self) -> dict[str, "Score"]:
        return self.all or {"": self}

    @property
    def judges(self) -> list[Judge]:
        return [check.judge for check in self.checks.values() if check.judge]

    @property
    def _template(self) -> Any:
        """What is expected, for the kinds that match."""
        return (
            self.json.equals if self.json else self.equals or self.contains or self.regex or self.number or self.choice
        )

    @property
    def expected(self) -> list[Any]:
        return [[check._template, check.json and check.json.field] for check in self.checks.values()]

    @property
    def templates(self) -> list[Any]:
        return [self.expected, [[judge.rubric, judge.connection, judge.sampling] for judge in self.judges]]

    def _expected(self, pull: Pull) -> Any:
        """In a longer pattern, a field stands for its own text."""
        if self.regex is None or templates.FIELD.fullmatch(self.regex):
            return templates.fill_data(self._template, pull, environment=False)
        return templates.fill_text(self.regex, pull, re.escape, environment=False)

    def check_templates(self, case: dict[str, Any]) -> None:
        """Refuse what was meant to be a column, since it would give every answer a 0."""
        columns = {name.casefold(): name for name in case}
        for check in self.checks.values():
            for text in map(as_text, check._template if isinstance(check._template, list) else [check._template]):
                column = columns.get(text.strip("${ }").casefold().removeprefix("case."))
                # A bare word may be looked for within an answer, even if a column has that name. A letter may be too.
                is_word = text.isalnum() and (check.contains or check.regex or check.json or len(text) == 1)
                if column and not is_word and not templates.is_field(text):
                    raise InputError(f'score: "{text}" is not a template field. Did you mean "{{case.{column}}}"?')

    def check(self, pull: Pull, where: str) -> None:
        """Refuse an expectation that no answer could be set against."""
        for check in self.checks.values():
            if not (check.python or check.judge or check.json) and (fault := check._fault(check._expected(pull))):
                raise InputError(f"score: {fault}{where}.")

    def _fault(self, expected: Any) -> str | None:
        quoted = f'the expected answer "{as_text(expected)[:80]}"'
        if not accepted(expected):
            return "the expected answer is blank"
        if self.number is not None and expected_number(expected) is None:
            return f"{quoted} is not one plain number"
        if self.choice is not None and None in map(expected_letter, accepted(expected)):
            return f"{quoted} is not a letter"
        try:
            re.compile(as_text(expected) if self.regex is not None else "")
        except re.error as error:
            return f"the regex is not valid ({error})"
        return None

    def matches(self, answer: str, pull: Pull) -> bool:
        expected = self._expected(pull)
        if self.json:
            field = templates.fill_text(self.json.field, pull, environment=False).removeprefix("$").removeprefix(".")
            return holds(answer, field, [] if self.json.equals is None else [expected])
        if self.regex is not None:
            return bool(re.search(as_text(expected), answer))
        if self.number is not None:
            return is_near(answer, expected, self.tolerance)
        if self.choice is not None:
            return chosen_letter(answer) in map(expected_letter, accepted(expected))
        said = plain(answer)
        return any(text in said if self.contains else text == said for text in accepted(expected))
