"""The kinds of value that options take, and writing options back as plain data."""

import json
import os
import re
from collections.abc import Callable, Mapping
from decimal import Decimal, InvalidOperation
from pathlib import Path
from typing import Annotated, Any

from pydantic import (
    AfterValidator,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainSerializer,
    PlainValidator,
    SerializationInfo,
    TypeAdapter,
    ValidationInfo,
)

from distbandit.reading.blocks import Options
from distbandit.reading.document import typed
from distbandit.spec.secrets import hidden


def _whole(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError(f"expected a whole number, not {value}")
    if not isinstance(value, str):
        return value
    try:
        number = Decimal(value)
    except InvalidOperation:
        return value
    return int(number) if number.is_finite() and number.adjusted() < 40 and number == int(number) else value


def _from_percent(share: Any) -> Any:
    return float(share[:-1]) / 100 if isinstance(share, str) and re.fullmatch(r"\d+(\.\d+)? ?%", share) else share


def absolute_path(given: Path, info: ValidationInfo) -> str:
    """Start a path at the job file's folder. If nothing is there, it may have been typed on Windows."""
    path = os.path.abspath(Path((info.context or {}).get("folder", ""), given.expanduser()))
    return path if os.path.exists(path) else os.path.abspath(path.replace("\\", "/"))


def _existing(given: Path, info: ValidationInfo) -> Path:
    path = Path(absolute_path(given, info))
    if not path.exists():
        raise ValueError(f"{path} does not exist (a relative path starts at the job file's folder)")
    return path


def relocated(path: Path, info: SerializationInfo) -> str:
    """Write a path, by way of the `relocate` function that `dump` was given."""
    return str((info.context or {}).get("relocate", str)(path))


def either(one: Any, several: Any) -> tuple[PlainValidator, PlainSerializer]:
    """Check a value as `several` if it is a list or a mapping, and else as `one`, so that a fault is worded once."""

    def check(value: Any) -> Any:
        value = value.tolist() if hasattr(value, "tolist") else value
        kind = several if isinstance(value, list | tuple | Mapping) else one
        return TypeAdapter(kind, config=ConfigDict(coerce_numbers_to_str=True)).validate_python(value)

    return PlainValidator(check, json_schema_input_type=one | several), PlainSerializer(lambda value: value)


def plain_data(value: Any) -> Any:
    try:
        return json.loads(json.dumps(typed(value), allow_nan=False, default=lambda item: item.tolist()))
    except (AttributeError, TypeError, ValueError):
        raise ValueError("expected plain data: text, finite numbers, true, false, lists and mappings") from None


def frame_rows(frame: Any) -> list[Any] | None:
    """Give the rows of a table of pandas, Polars or Arrow as mappings, with None in its empty cells."""
    if not hasattr(frame, "columns"):
        return None
    if hasattr(frame, "notna"):
        return list(frame.astype(object).where(frame.notna(), None).to_dict("records"))
    rows = getattr(frame, "to_dicts", None) or getattr(frame, "to_pylist", None)
    return list(rows()) if rows else None


Whole = Annotated[int, BeforeValidator(_whole)]
Percent = BeforeValidator(_from_percent)
Share = Annotated[float, Field(ge=0, le=1), Percent]
Lower = BeforeValidator(lambda value: value.strip().lower() if isinstance(value, str) else value)
Data = Annotated[Any, BeforeValidator(plain_data)]
File = Annotated[Path, AfterValidator(_existing), PlainSerializer(relocated)]
"""A file or folder that exists, given relative to the job file. It travels with the job to a cluster."""


def dump(options: Options, relocate: Callable[[Path], object] = str, secrets: bool = False) -> dict[str, Any]:
    """Write a block as plain data. It holds no secret unless `secrets` is set."""
    known: list[str] = []  # A job's worker adds its own.
    written = options.model_dump(mode="json", context={"relocate": relocate, "secrets": secrets, "known": known})
    return written if secrets else hidden(written, known)
