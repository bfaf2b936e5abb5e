"""Checking blocks of `key: value` lines against a schema, and wording each fault with its line."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ConfigDict, ValidationError, model_validator
from pydantic_core import PydanticCustomError

from distbandit.errors import InputError, shorten, unknown
from distbandit.reading.document import Document, Place


def at(message: str, *place: str | int) -> PydanticCustomError:
    """Make an error that belongs to a key below the value that is being checked."""
    return PydanticCustomError("placed", "{message}", {"place": place, "message": message})


def fold_keys(data: Mapping[Any, Any], known: Iterable[str]) -> dict[str, Any]:
    """Put keys in lower case, and refuse those that are unknown or then repeat."""
    folded: dict[str, Any] = {}
    for key, value in data.items():
        name = str(key).strip().lower()
        if name not in known:
            raise at(unknown("key", str(key), known), str(key))
        if name in folded:
            raise at(f'the key "{name}" is repeated. Keep one.', str(key))
        folded[name] = value
    return folded


class Options(BaseModel):
    """A block of a job file. Keys are read in any letter case, and unknown ones are refused."""

    model_config = ConfigDict(
        frozen=True, allow_inf_nan=False, coerce_numbers_to_str=True, defer_build=True, hide_input_in_errors=True
    )

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, data: Any) -> Any:
        return fold_keys(data, cls.model_fields) if isinstance(data, Mapping) else data


Schema = TypeVar("Schema", bound=Options)


def parse(schema: type[Schema], source: Document | Mapping[str, Any], folder: Path = Path()) -> Schema:
    """Check a file's data, or a dict whose paths start at `folder`, and word every fault for the user."""
    if isinstance(source, Document):
        data, folder, where = source.data, source.path.parent, source.where
    else:
        data, where = dict(source), lambda place: schema.__name__.lower()
    with worded(where):
        return schema.model_validate(data, context={"folder": folder})


@contextmanager
def worded(where: Callable[[Place], str]) -> Iterator[None]:
    """Raise the faults that a check finds as an `InputError`."""
    try:
        yield
    except ValidationError as error:
        raise InputError(_explain(error, where)) from None


def _explain(error: ValidationError, where: Callable[[Place], str]) -> str:
    """Word the first few faults, one to a line, as `place: key: cause`."""
    lines = []
    for fault in error.errors()[:5]:
        place, context = fault["loc"], fault.get("ctx", {})
        key = ".".join(shorten(str(step), 40) for step in place)
        if fault["type"] == "missing":
            key, cause = "", f'"{key}" is required'
        elif fault["type"] == "placed":
            place, cause = (*place, *context["place"]), context["message"]
        elif fault["type"] in ("string_type", "list_type") and (field := _unquoted_field(fault["input"])):
            key, cause = key.removesuffix(".str").removesuffix(".list[str]"), f'put "{{{field}}}" in quotes'
        elif fault["type"] == "value_error":
            cause = str(context["error"])
        else:
            cause = "expected `key: value` pairs" if fault["type"] in ("model_type", "dict_type") else fault["msg"]
            cause = cause.replace("Input should be", "expected").split(", unable to")[0]
            if isinstance(fault["input"], str | int | float | None) and "headers" not in place:
                cause += ", but it is empty" if fault["input"] is None else f', not "{shorten(str(fault["input"]))}"'
        sentence = cause if cause[-1] in ".?" else f"{cause}."
        lines.append(": ".join(filter(None, [where(place), key, sentence])))
    return "\n".join(dict.fromkeys(lines))


def _unquoted_field(value: Any) -> str | None:
    """YAML reads a template such as {case.answer} as a mapping with one empty key."""
    return shorten(str(*value)) if isinstance(value, dict) and list(value.values()) == [None] else None
