"""The recorder's validated settings. docs/guide/recorder.md says what each does."""

import difflib
import json
import re
import unicodedata
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Self, get_args

from pydantic import BaseModel, ConfigDict, Field, SecretStr, ValidationError, model_validator
from pydantic_core import ErrorDetails

from macroblock.errors import SettingError
from macroblock.recorder.config import addresses, values
from macroblock.recorder.config.values import DAY, Flag, Name, number, seconds, size
from macroblock.recorder.events import KINDS, Kind

MAX_CAMERAS = 64
MAX_POLYGONS = 32
SWITCHES = ("detection", "recording", "alerts")
SOURCE_KEYS = ("source", "substream")
_SECRET_KEYS = (*SOURCE_KEYS, "password", "secret", "url")
_EXPECTED = {
    "string_type": "text in quotes",
    "tuple_type": "a list",
    "dict_type": "a table",
    "model_type": "a table",
}


class _Table(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", validate_default=False)


class StorageSettings(_Table):
    path: values.FilePath = Field(default="recordings", validate_default=True)
    max_size: values.MaxSize | None = None
    max_age: values.MaxAge | None = None
    event_max_age: values.MaxAge | None = None
    min_free: Annotated[int, size(0)] | None = None
    segment: Annotated[float, seconds(1, 3600)] = 60.0
    write_buffer: Annotated[int, size(100_000)] = 512 << 20


class WebSettings(_Table):
    listen: values.Address = "127.0.0.1:8080"
    certificate: values.FilePath | None = None
    key: values.FilePath | None = None
    hosts: tuple[values.Host, ...] = ()
    public_url: values.PublicUrl | None = None
    link_lifetime: Annotated[float, seconds(1, 365 * DAY)] = 3.0 * DAY


class RtspSettings(_Table):
    enabled: Flag = True
    listen: values.Address | None = None


class MqttSettings(_Table):
    host: values.Host
    port: values.Port = 1883
    username: str | None = None
    password: SecretStr | None = None
    tls: Flag = False
    prefix: values.Topic = "macroblock"
    client_id: values.Topic | None = None
    home_assistant: Flag = False
    discovery_prefix: values.Topic = "homeassistant"
    switches: Flag | None = None
    """This lets the broker's clients operate the switches. None follows `home_assistant`."""


class WebhookSettings(_Table):
    url: values.Url
    secret: SecretStr | None = None
    kinds: tuple[Kind, ...] = KINDS


class NotificationSettings(_Table):
    url: SecretStr
    kinds: tuple[Kind, ...] = KINDS
    cameras: tuple[str, ...] | None = None
    cooldown: Annotated[float, seconds(0, DAY)] = 60.0
    schedule: tuple[values.Period, ...] | None = None
    timezone: values.TimeZone | None = None


class SensorSettings(_Table):
    cameras: tuple[str, ...]
    topic: values.TopicFilter | None = None
    duration: Annotated[float, seconds(0, 3600)] = 10.0
    on: tuple[str, ...] = ("on", "open", "true", "1")
    off: tuple[str, ...] = ("off", "closed", "false", "0")


_InputFormat = Literal["mjpeg", "h264", "yuyv422", "uyvy422", "yuv420p", "nv12", "gray"]


class CameraSettings(_Table):
    source: values.Source = Field(repr=False)
    substream: values.Source | None = Field(default=None, repr=False)
    loop: Flag = False
    audio: Flag = True
    certificate: values.FilePath | None = None
    transport: Literal["tcp", "udp"] = "tcp"
    rtsp_client: Literal["auto", "macroblock", "ffmpeg"] = "auto"
    timeout: Annotated[float, seconds(0.5, 600)] = 10.0
    frozen_after: Annotated[float, seconds(0, DAY)] = 60.0
    size: values.FrameSize | None = None
    fps: Annotated[float, number(1, 120)] | None = None
    input_format: _InputFormat | None = None
    encoder: Literal["h264", "mpeg2"] = "h264"
    max_bitrate: values.Bitrate | None = None

    record: Literal["motion", "always", "never"] = "motion"
    pre_roll: Annotated[float, seconds(0, 60)] = 3.0
    post_roll: Annotated[float, seconds(0, 3600)] = 5.0
    record_outside_zones: Flag = True
    paused: Flag = False
    alerts: Flag = True
    max_size: values.MaxSize | None = None
    max_age: values.MaxAge | None = None
    event_max_age: values.MaxAge | None = None

    detect: Flag = True
    sensitivity: Annotated[float, number(0, 1)] = 0.5
    min_size: Annotated[float, number(0, 16_384)] = 16.0
    min_duration: Annotated[float, seconds(0, 60)] = 0.5
    zones: dict[Name, values.Polygon] = Field(default={}, max_length=MAX_POLYGONS)
    ignore: tuple[values.Polygon, ...] = Field(default=(), max_length=MAX_POLYGONS)

    position: values.Point | None = None
    groups: tuple[Name, ...] = Field(default=(), max_length=16)
    order: Annotated[int, Field(strict=True, ge=0, le=9999)] | None = None

    @property
    def recording_mode(self) -> Literal["motion", "always", "never"]:
        return "never" if self.paused else self.record

    @property
    def switches(self) -> dict[str, bool]:
        positions = self.detect, self.recording_mode != "never", self.alerts
        return dict(zip(SWITCHES, positions, strict=True))

    def changes_to_switch(self, switch: str, is_on: bool) -> dict[str, Any]:
        """Returns the changes of settings that put one of the `switches` in a position."""
        if self.switches[switch] == is_on:
            return {}
        if switch != "recording":
            return {"detect" if switch == "detection" else "alerts": None if is_on else False}
        if not is_on:
            return {"paused": True}
        return {"paused": None} | ({"record": None} if self.record == "never" else {})

    def shown(self) -> dict[str, Any]:
        """Returns the settings for the API, with passwords masked."""
        shown = self.model_dump(mode="json")
        return shown | {key: addresses.masked(shown[key]) for key in SOURCE_KEYS if shown[key]}

    @property
    def connection(self) -> tuple[object, ...]:
        """These are the fields above `record`, which cannot change without reconnecting."""
        names = list(CameraSettings.model_fields)
        return tuple(getattr(self, name) for name in names[: names.index("record")])


class Config(_Table):
    version: Literal[1, 2] = 2
    """Version 2 only adds keys, so a file of version 1 reads as it is."""
    storage: StorageSettings = Field(default={}, validate_default=True)
    web: WebSettings = WebSettings()
    rtsp: RtspSettings = RtspSettings()
    mqtt: MqttSettings | None = None
    webhooks: tuple[WebhookSettings, ...] = Field(default=(), max_length=16)
    notifications: tuple[NotificationSettings, ...] = Field(default=(), max_length=16)
    sensors: dict[Name, SensorSettings] = Field(default={}, max_length=256)
    cameras: dict[Name, CameraSettings] = Field(default={}, max_length=MAX_CAMERAS)

    @staticmethod
    def of(tables: Mapping[str, Any], folder: Path) -> "Config":
        """Validates parsed TOML, or raises SettingError. Relative paths start at `folder`."""
        try:
            return Config.model_validate(tables, context={"folder": folder})
        except ValidationError as failure:
            # A misspelt key is also a missing one, and the misspelling is more useful.
            first = min(failure.errors(), key=lambda error: error["type"] == "missing")
            raise SettingError(_describe_error(first)) from None

    @property
    def has_secrets(self) -> bool:
        cameras = self.cameras.values()
        sources = [getattr(camera, key) or "" for camera in cameras for key in SOURCE_KEYS]
        has_logins = any(addresses.masked(source) != source for source in sources)
        return bool(
            has_logins or self.webhooks or self.notifications or (self.mqtt and self.mqtt.password)
        )

    @model_validator(mode="after")
    def _check_together(self) -> Self:
        if (self.web.certificate is None) != (self.web.key is None):
            raise ValueError("web.certificate and web.key must be given together")
        folders: dict[str, str] = {}
        for name in self.cameras:
            if (other := folders.setdefault(_case_folded(name), name)) != name:
                raise ValueError(
                    f"cameras {other!r} and {name!r} would share a folder on some disks"
                )
        for name, settings in self.cameras.items():
            sources = filter(None, (settings.source, settings.substream))
            if settings.certificate and not all(map(addresses.has_tls, sources)):
                key = _dotted(("cameras", name, "certificate"))
                raise ValueError(f"{key} needs rtsps:// or https:// addresses")
        for position, notification in enumerate(self.notifications, 1):
            if unknown := [name for name in notification.cameras or () if name not in self.cameras]:
                known = ", ".join(self.cameras) or "none"
                key = f"notifications[{position}].cameras"
                raise ValueError(f"{key} has {unknown[0]!r}; the cameras are: {known}")
        _check_ages("storage", self.storage, None)
        for name, settings in self.cameras.items():
            _check_ages(_dotted(("cameras", name)), settings, self.storage.max_age)
        for name, sensor in self.sensors.items():
            if unknown := [camera for camera in sensor.cameras if camera not in self.cameras]:
                known = ", ".join(self.cameras) or "none"
                key = _dotted(("sensors", name, "cameras"))
                raise ValueError(f"{key} has {unknown[0]!r}; the cameras are: {known}")
            if sensor.topic and not self.mqtt:
                raise ValueError(f"{_dotted(('sensors', name, 'topic'))} needs an [mqtt] table")
        return self


def _check_ages(
    table: str, settings: StorageSettings | CameraSettings, inherited: float | None
) -> None:
    max_age = settings.max_age or inherited
    if settings.event_max_age and (max_age is None or max_age > settings.event_max_age):
        raise ValueError(
            f"{table}.event_max_age needs a max_age that is no longer, for footage without events"
        )


def _case_folded(name: str) -> str:
    return unicodedata.normalize("NFC", name).casefold()


def _describe_error(error: ErrorDetails) -> str:
    """Words one of pydantic's errors, without repeating a value that may be a secret."""
    place, kind, context = error["loc"], error["type"], error.get("ctx", {})
    if not place and "error" in context:
        return str(context["error"])
    if place[-1:] == ("[key]",):
        return f"{_dotted(place[:-1])} is no name; a name is {context.get('error', 'text')}"
    key = _dotted(place)
    if kind == "missing":
        return f"{key} is missing"
    if kind == "extra_forbidden":
        known = list(_table_at(place[:-1]).model_fields)
        close = difflib.get_close_matches(str(place[-1]).lower(), known, 1)
        hint = f" (did you mean {close[0]}?)" if close else ""
        return f"{key} is not a setting{hint}; there are: {', '.join(known)}"
    if kind == "too_long":
        return f"{key} has too many entries; the limit is {context['max_length']}"
    allowed = context.get("error") or context.get("expected") or _EXPECTED.get(kind, "another kind")
    allowed = str(allowed).replace("'", '"') if kind == "literal_error" else allowed
    value = error["input"]
    shown = "wrong"
    is_plain = isinstance(value, str | int | float) and not re.search("[:@=]", str(value))
    if is_plain and place[-1] not in _SECRET_KEYS and len(str(value)) <= 80:
        shown = json.dumps(value, ensure_ascii=False)
    return f"{key} is {shown}; it must be {allowed}"


def _dotted(place: tuple[str | int, ...]) -> str:
    text = ""
    for part in place:
        if isinstance(part, int):
            text += f"[{part + 1}]"
        else:
            is_bare = re.fullmatch(r"[A-Za-z0-9_-]+", part)
            text += "." + (part if is_bare else json.dumps(part, ensure_ascii=False))
    return text.removeprefix(".")


def _table_at(place: tuple[str | int, ...]) -> type[_Table]:
    if not place:
        return Config
    annotation = Config.model_fields[str(place[0])].annotation
    kinds = (annotation, *get_args(annotation))
    return next(kind for kind in kinds if isinstance(kind, type) and issubclass(kind, _Table))
