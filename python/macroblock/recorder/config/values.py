"""The types of the settings' values. Each ValueError's message completes "it must be ..."."""

import math
import re
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Annotated, Any, TypeAlias
from urllib.parse import urlsplit
from zoneinfo import ZoneInfo

from pydantic import BeforeValidator, PlainValidator, SecretStr, ValidationInfo

from macroblock.detection.labels.recogniser import is_hub_name
from macroblock.detection.zones import MAX_CORNERS
from macroblock.errors import SettingError
from macroblock.recorder.config import addresses
from macroblock.recorder.config.schedule import WeeklyPeriod
from macroblock.rtp.transport.sockets import parse_address

DAY = 86_400
_SECONDS = {"": 1, "s": 1, "m": 60, "min": 60, "h": 3600, "d": DAY, "w": 7 * DAY}
_BITS = {"": 1, "k": 10**3, "m": 10**6}
_BYTES = {"": 1, "b": 1} | {
    f"{prefix}{suffix}": base**power
    for power, prefix in enumerate("kmgt", 1)
    for suffix, base in (("", 1000), ("b", 1000), ("ib", 1024))
}
_QUANTITY = re.compile(r"([0-9]{1,18}(?:\.[0-9]{1,9})?) ?([a-z]*)")
# Windows keeps these for devices, and storage should move between systems.
_RESERVED = re.compile(r"con|prn|aux|nul|(com|lpt)[0-9]", re.IGNORECASE)


def _is_number(value: object) -> bool:
    return type(value) is int or (type(value) is float and math.isfinite(value))


def _quantity(
    units: Mapping[str, int],
    minimum: float,
    maximum: float,
    expected: str,
    kind: Callable[[Any], object],
) -> BeforeValidator:
    def check(value: Any) -> object:
        parts = _QUANTITY.fullmatch(value.strip().lower()) if isinstance(value, str) else None
        if parts and parts[2] in units:
            value = float(parts[1]) * units[parts[2]]
        if not _is_number(value) or not minimum <= value <= maximum:
            raise ValueError(expected)
        return kind(value)

    return BeforeValidator(check)


def number(minimum: float, maximum: float) -> BeforeValidator:
    return _quantity({}, minimum, maximum, f"a number from {minimum:,} to {maximum:,}", float)


def seconds(minimum: float, maximum: float) -> BeforeValidator:
    longest = f"{maximum / DAY:,.0f} days" if maximum > DAY else f"{maximum:,} seconds"
    shortest = f"{minimum:,} s" if maximum > DAY else f"{minimum:,}"
    expected = (
        f'from {shortest} to {longest}: a number of seconds, or like "90s", "5m", "12h", "30d"'
    )
    return _quantity(_SECONDS, minimum, maximum, expected, float)


def size(minimum: int) -> BeforeValidator:
    expected = f'at least {minimum:,} bytes: a number, or like "500MB", "50GB" or "2TiB"'
    return _quantity(_BYTES, minimum, 10**18, expected, round)


def _satisfying(condition: Callable[[Any], object], expected: str) -> BeforeValidator:
    def check(value: object) -> object:
        if not condition(value):
            raise ValueError(expected)
        return value

    return BeforeValidator(check)


def _text(pattern: str, expected: str) -> BeforeValidator:
    return _satisfying(
        lambda text: isinstance(text, str) and text.isprintable() and re.fullmatch(pattern, text),
        expected,
    )


def _is_point(value: object) -> bool:
    if not isinstance(value, list | tuple) or len(value) != 2:
        return False
    return all(_is_number(fraction) and 0 <= fraction <= 1 for fraction in value)


def _is_polygon(value: object) -> bool:
    if not isinstance(value, list | tuple):
        return False
    return 3 <= len(value) <= MAX_CORNERS and all(map(_is_point, value))


def _is_address(value: object) -> bool:
    try:
        return bool(
            isinstance(value, str) and "/" not in value and parse_address(value, ports=range(65536))
        )
    except SettingError:
        return False


def _is_url(value: object) -> bool:
    if not isinstance(value, str) or not value.isprintable():
        return False
    try:
        parts = urlsplit(value)
        return parts.scheme in ("http", "https") and bool(parts.hostname) and parts.port != 0
    except ValueError:
        return False


def is_name(value: object) -> bool:
    if not isinstance(value, str) or _RESERVED.fullmatch(value) or value != value.strip():
        return False
    # As an identifier, a letter may have the marks that many scripts need.
    letters = "a" + value.replace(" ", "").replace("-", "")
    return value.isprintable() and letters.isidentifier() and 1 <= len(value) <= 48


def _path(value: object, info: ValidationInfo) -> Path:
    if not isinstance(value, str) or not value or not value.isprintable():
        raise ValueError("a path")
    if value.startswith("~/"):
        return Path.home() / value[2:]
    folder: Path = (info.context or {}).get("folder", Path())
    return folder / value


def _source(value: object, info: ValidationInfo) -> str:
    text = value.strip() if isinstance(value, str) else ""
    return str(_path(text, info)) if addresses.kind_of(text) == "file" else text


def _model(value: object, info: ValidationInfo) -> str:
    """A folder goes before a Hugging Face model of the same name."""
    folder = _path(value, info)
    return str(value) if is_hub_name(str(value)) and not folder.is_dir() else str(folder)


def _is_not_in_months(value: object) -> bool:
    return not (isinstance(value, str) and value.strip().endswith("M"))


def is_time_zone(value: object) -> bool:
    try:
        return isinstance(value, str) and bool(ZoneInfo(value))
    except (ValueError, KeyError, OSError):
        return False


def _is_public_url(value: object) -> bool:
    return _is_url(value) and not set("@?# ") & set(str(value))


Period: TypeAlias = Annotated[WeeklyPeriod, PlainValidator(WeeklyPeriod.parse)]
TimeZone: TypeAlias = Annotated[str, _satisfying(is_time_zone, 'a zone like "Europe/Paris"')]
PublicUrl: TypeAlias = Annotated[
    str, _satisfying(_is_public_url, 'like "https://cameras.example.com/"')
]
MaxSize: TypeAlias = Annotated[int, size(100_000)]
MaxAge: TypeAlias = Annotated[
    float,
    seconds(1, 36_500 * DAY),
    _satisfying(_is_not_in_months, 'like "180d" or "6min", since M could mean months or minutes'),
]
Name: TypeAlias = Annotated[
    str, _satisfying(is_name, "1 to 48 letters, digits, spaces, - and _, and no device's name")
]
Flag: TypeAlias = Annotated[bool, _satisfying(lambda flag: type(flag) is bool, "true or false")]
FilePath: TypeAlias = Annotated[Path, BeforeValidator(_path)]
Model: TypeAlias = Annotated[str, BeforeValidator(_model)]
Source: TypeAlias = Annotated[str, BeforeValidator(_source)]
Address: TypeAlias = Annotated[str, _satisfying(_is_address, 'HOST:PORT, such as "127.0.0.1:8080"')]
Host: TypeAlias = Annotated[str, _text(r"[\w.:\[\]-]+", "a host's name or address")]
Port: TypeAlias = Annotated[
    int, _satisfying(lambda port: type(port) is int and 0 < port < 65536, "from 1 to 65,535")
]
Url: TypeAlias = Annotated[SecretStr, _satisfying(_is_url, "an http:// or https:// address")]
Topic: TypeAlias = Annotated[str, _text(r"[^+#]{1,256}", "an MQTT topic without + or #")]
TopicFilter: TypeAlias = Annotated[
    str, _text(r"(?=.{1,256}$)(([^+#/]*|\+)/)*([^+#/]*|\+|#)", "an MQTT topic or topic filter")
]
FrameSize: TypeAlias = Annotated[str, _text(r"[1-9][0-9]{1,3}x[1-9][0-9]{1,3}", 'like "1280x720"')]
Bitrate: TypeAlias = Annotated[
    int, _quantity(_BITS, 10**5, 8 * 10**7, 'from "100k" to "80M" bits a second', round)
]
Point: TypeAlias = Annotated[
    tuple[float, float], _satisfying(_is_point, "[x, y], each a share of the picture from 0 to 1")
]
Polygon: TypeAlias = Annotated[
    tuple[tuple[float, float], ...],
    _satisfying(_is_polygon, f"3 to {MAX_CORNERS:,} corners [x, y], in shares from 0 to 1"),
]
