"""Results as JSON."""

from __future__ import annotations

import json
import math
from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from typing import Any


def json_text(record: Mapping[str, Any]) -> str:
    """Strict JSON: arrays become lists, and numbers that are not finite become null."""
    return json.dumps(plain(record, keep_infinite=False), allow_nan=False)


def plain(value: Any, *, keep_infinite: bool) -> Any:
    """Values that JSON can hold. An infinity that is kept becomes text, which `float` reads."""
    if is_dataclass(value):
        value = field_values(value)
    elif hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): plain(item, keep_infinite=keep_infinite) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item, keep_infinite=keep_infinite) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return str(value) if keep_infinite else None
    return value


def field_values(value: Any) -> dict[str, Any]:
    """A dataclass's fields by name, without the deep copy that `asdict` makes."""
    return {field.name: getattr(value, field.name) for field in fields(value)}
