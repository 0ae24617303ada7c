"""Classifies a camera's address, takes its login apart, and hides its secrets."""

import re
from typing import Literal, TypeAlias

Kind: TypeAlias = Literal["rtsp", "http", "device", "demo", "file"]

MASK = "••••"
_SCHEMES: dict[str, Kind] = {"rtsp": "rtsp", "rtsps": "rtsp", "http": "http", "https": "http"}
_URL = re.compile(r"([A-Za-z][A-Za-z0-9+.-]+)://(.*)", re.DOTALL)
_HOST = re.compile(r"(\[[0-9A-Fa-f:.]+\]|[\w.-]+)(:(?P<port>[0-9]{1,5}))?(?=$|[/?])")
_DEVICE = re.compile(r"/dev/(video[0-9]+|v4l/by-(id|path)/\w[\w.:+,-]*)")
_DEMO = re.compile(r"demo:[1-9][0-9]?")
# Some makers put the password into the path or the query, under all sorts of names.
_VALUE = re.compile(r"(?<==)[^&]+")
_HARMLESS = re.compile(r"[?&](channel|subtype|stream|action|resolution|fps|profile)=\w{1,12}", re.I)
_ALLOWED = "an rtsp://, rtsps://, http:// or https:// address, a V4L2 device or a file"


def kind_of(source: str) -> Kind:
    """Returns the kind of source. A ValueError's message completes "it must be ..."."""
    if not source or not source.isprintable():
        raise ValueError(_ALLOWED)
    if _DEVICE.fullmatch(source):
        return "device"
    if _DEMO.fullmatch(source):
        return "demo"
    if not (url := _URL.fullmatch(source)):
        return "file"
    if url[1].lower() not in _SCHEMES:
        raise ValueError(_ALLOWED)
    host = _HOST.match(_split(url[2])[1])
    if not host or int(host["port"] or 1) not in range(1, 65536):
        raise ValueError("an address with a host, such as rtsp://USER:PASSWORD@HOST:554/PATH")
    return _SCHEMES[url[1].lower()]


def masked(source: str) -> str:
    """Hides the password, and every query value that is not known to be harmless."""
    if not (url := _URL.fullmatch(source)):
        return source
    login, rest = _split(url[2])
    user, colon, _ = login.partition(":")
    if "=" in user:  # the @ was in a query's value
        return f"{url[1]}://{MASK}"
    harmless = {match.end() for match in _HARMLESS.finditer(rest)}
    rest = _VALUE.sub(lambda value: value[0] if value.end() in harmless else MASK, rest)
    if login:
        login = f"{user}:{MASK}@" if colon else f"{MASK}@"
    return f"{url[1]}://{login}{rest}"


def has_tls(source: str) -> bool:
    return source.lower().startswith(("rtsps://", "https://"))


def login_of(source: str) -> str:
    """Returns USER:PASSWORD as it was typed, or "" if the source has none."""
    url = _URL.fullmatch(source)
    return _split(url[2])[0] if url else ""


def without_login(source: str) -> str:
    scheme, _, remainder = source.partition("://")
    return f"{scheme.lower()}://{_split(remainder)[1].replace(' ', '%20')}"


def _split(remainder: str) -> tuple[str, str]:
    """Returns the login and the rest. An @ that follows a host and a slash is part of the path."""
    host = _HOST.match(remainder)
    login, _, rest = remainder.rpartition("@")
    # USER:123/x@HOST reads like HOST:123/x@..., and is taken so only if no host follows the @.
    is_path = host and not (host["port"] and _HOST.match(rest) and "=" not in login)
    return ("", remainder) if is_path else (login, rest)
