"""Strict JSON with tags for what JSON lacks: `{"$float": "inf"}`, `{"$tuple": [1, "a"]}`, dates."""

import datetime as dt
import json
import math
import warnings
from collections.abc import Callable, Mapping
from decimal import Decimal
from pathlib import Path
from typing import Any
from uuid import UUID

import numpy as np
import pandas as pd

from gkms_jax.errors import GkmsWarning


def _timestamp_parts(stamp: pd.Timestamp) -> list[str | None]:
    zone = getattr(stamp.tz, "key", None) or getattr(stamp.tz, "zone", None)  # zoneinfo or pytz
    return [stamp.isoformat(), stamp.unit, zone]


def _timestamp(parts: list[str | None]) -> pd.Timestamp:
    text, unit, zone = parts
    stamp = pd.Timestamp(text).as_unit(unit)
    return stamp.tz_convert(zone) if zone else stamp


# Tag: (type, to JSON, from JSON). The first that fits is used, so a subclass precedes its parent.
_TAGS: dict[str, tuple[type, Callable[[Any], Any], Callable[[Any], Any]]] = {
    "$float": (float, str, float),
    "$tuple": (tuple, list, tuple),
    "$dict": (Mapping, lambda items: [list(item) for item in items.items()], dict),
    "$na": (type(pd.NA), lambda _: None, lambda _: pd.NA),
    "$nat": (type(pd.NaT), lambda _: None, lambda _: pd.NaT),
    "$timestamp": (pd.Timestamp, _timestamp_parts, _timestamp),
    "$datetime": (dt.datetime, dt.datetime.isoformat, dt.datetime.fromisoformat),
    "$date": (dt.date, dt.date.isoformat, dt.date.fromisoformat),
    "$time": (dt.time, dt.time.isoformat, dt.time.fromisoformat),
    "$timedelta": (dt.timedelta, lambda span: str(pd.Timedelta(span)), pd.Timedelta),
    "$period": (pd.Period, lambda span: [str(span), span.freqstr], lambda parts: pd.Period(*parts)),
    "$interval": (
        pd.Interval,
        lambda cut: [cut.left, cut.right, cut.closed],
        lambda cut: pd.Interval(*cut),
    ),
    "$decimal": (Decimal, str, Decimal),
    "$bytes": (bytes, bytes.hex, bytes.fromhex),
    "$uuid": (UUID, str, UUID),
    "$path": (Path, str, Path),
}


def dumps(value: object, indent: int | None = None) -> bytes:
    unknown: set[str] = set()
    text = json.dumps(_plain(value, unknown), indent=indent, allow_nan=False, ensure_ascii=False)
    if unknown:
        kinds = ", ".join(sorted(unknown))
        message = f"Values of type {kinds} were saved as text, and will load as text."
        warnings.warn(message, GkmsWarning, stacklevel=2)
    # A lone surrogate becomes its JSON escape.
    return (text + "\n").encode(errors="backslashreplace")


def loads(content: bytes) -> Any:
    return json.loads(content, object_hook=_untagged)


def _plain(value: object, unknown: set[str]) -> object:
    """The value in JSON's own types. The names of types that have no tag are added to `unknown`."""
    if isinstance(value, np.datetime64 | np.timedelta64):
        value = pd.Index([value])[0]
    elif isinstance(value, np.generic | np.ndarray):
        value = value.tolist()
    if value is None or isinstance(value, str | int):
        return value
    if isinstance(value, float) and math.isfinite(value):
        return value
    if isinstance(value, list):
        return [_plain(item, unknown) for item in value]
    if isinstance(value, Mapping) and all(map(_is_plain_key, value)):
        return {key: _plain(item, unknown) for key, item in value.items()}
    for tag, (kind, to_json, _) in _TAGS.items():
        if isinstance(value, kind):
            return {tag: _plain(to_json(value), unknown)}
    unknown.add(type(value).__name__)
    return str(value)


def _is_plain_key(key: object) -> bool:
    return isinstance(key, str) and key not in _TAGS


def _untagged(entries: dict[str, object]) -> object:
    if len(entries) != 1:
        return entries
    ((tag, value),) = entries.items()
    if tag not in _TAGS:
        return entries
    _, _, from_json = _TAGS[tag]
    return from_json(value)
