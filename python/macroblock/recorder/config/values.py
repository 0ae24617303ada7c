"""The kinds of value that settings have. Each check raises words that follow "it must be"."""

import math
import re
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Annotated, Any, TypeAlias
from urllib.parse import urlsplit

from pydantic import BeforeValidator, SecretStr, ValidationInfo

from macroblock.detection.zones import MOST_CORNERS
from macroblock.errors import SettingError
from macroblock.recorder.config import addresses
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
    units: Mapping[str, int], least: float, most: float, words: str, kind: Callable[[Any], object]
) -> BeforeValidator:
    def check(value: Any) -> object:
        parts = _QUANTITY.fullmatch(value.strip().lower()) if isinstance(value, str) else None
        if parts and parts[2] in units:
            value = float(parts[1]) * units[parts[2]]
        if not _is_number(value) or not least <= value <= most:
            raise ValueError(words)
        return kind(value)

    return BeforeValidator(check)


def number(least: float, most: float) -> BeforeValidator:
    return _quantity({}, least, most, f"a number from {least:,} to {most:,}", float)


def seconds(least: float, most: float) -> BeforeValidator:
    longest = f"{most / DAY:,.0f} days" if most > DAY else f"{most:,} seconds"
    words = f'from {least:,} to {longest}: a number of seconds, or like "90s", "5m", "12h", "30d"'
    return _quantity(_SECONDS, least, most, words, float)


def size(least: int) -> BeforeValidator:
    words = f'at least {least:,} bytes: a number, or like "500MB", "50GB" or "2TiB"'
    return _quantity(_BYTES, least, 10**18, words, round)


def _such_that(condition: Callable[[Any], object], words: str) -> BeforeValidator:
    def check(value: object) -> object:
        if not condition(value):
            raise ValueError(words)
        return value

    return BeforeValidator(check)


def _text(pattern: str, words: str) -> BeforeValidator:
    return _such_that(
        lambda text: isinstance(text, str) and text.isprintable() and re.fullmatch(pattern, text),
        words,
    )


def _is_point(value: object) -> bool:
    is_pair = isinstance(value, list | tuple) and len(value) == 2
    return is_pair and all(_is_number(share) and 0 <= share <= 1 for share in value)  # type: ignore[attr-defined]


def _is_polygon(value: object) -> bool:
    if not isinstance(value, list | tuple):
        return False
    return 3 <= len(value) <= MOST_CORNERS and all(map(_is_point, value))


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


def _is_name(value: object) -> bool:
    if not isinstance(value, str) or _RESERVED.fullmatch(value) or value != value.strip():
        return False
    # As an identifier, a letter may have the marks that many scripts need.
    letters = "a" + value.replace(" ", "").replace("-", "")
    return value.isprintable() and letters.isidentifier() and 1 <= len(value) <= 48


def _path(value: object, info: ValidationInfo) -> Path:
    if not isinstance(value, str) or not value or not value.isprintable():
        raise ValueError("a path")
    home = Path.home() if value.startswith("~/") else None
    folder: Path = home or (info.context or {}).get("folder", Path())
    return folder / (value[2:] if home else value)


def _source(value: object, info: ValidationInfo) -> str:
    text = value.strip() if isinstance(value, str) else ""
    return str(_path(text, info)) if addresses.kind_of(text) == "file" else text


Name: TypeAlias = Annotated[
    str, _such_that(_is_name, "1 to 48 letters, digits, spaces, - and _, and no device's name")
]
Flag: TypeAlias = Annotated[bool, _such_that(lambda flag: type(flag) is bool, "true or false")]
Place: TypeAlias = Annotated[Path, BeforeValidator(_path)]
Source: TypeAlias = Annotated[str, BeforeValidator(_source)]
Address: TypeAlias = Annotated[str, _such_that(_is_address, 'HOST:PORT, such as "127.0.0.1:8080"')]
Host: TypeAlias = Annotated[str, _text(r"[\w.:\[\]-]+", "a host's name or address")]
Port: TypeAlias = Annotated[
    int, _such_that(lambda port: type(port) is int and 0 < port < 65536, "from 1 to 65,535")
]
Url: TypeAlias = Annotated[SecretStr, _such_that(_is_url, "an http:// or https:// address")]
Topic: TypeAlias = Annotated[str, _text(r"[^+#]{1,256}", "an MQTT topic without + or #")]
TopicFilter: TypeAlias = Annotated[
    str, _text(r"(?=.{1,256}$)(([^+#/]*|\+)/)*([^+#/]*|\+|#)", "an MQTT topic or topic filter")
]
FrameSize: TypeAlias = Annotated[str, _text(r"[1-9][0-9]{1,3}x[1-9][0-9]{1,3}", 'like "1280x720"')]
Bitrate: TypeAlias = Annotated[
    int, _quantity(_BITS, 10**5, 8 * 10**7, 'from "100k" to "80M" bits a second', round)
]
Point: TypeAlias = Annotated[
    tuple[float, float], _such_that(_is_point, "[x, y], each a share of the picture from 0 to 1")
]
Polygon: TypeAlias = Annotated[
    tuple[tuple[float, float], ...],
    _such_that(_is_polygon, f"3 to {MOST_CORNERS:,} corners [x, y], in shares from 0 to 1"),
]
