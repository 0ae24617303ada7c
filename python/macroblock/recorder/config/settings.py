"""The recorder's validated settings. Their docstrings become docs/reference/configuration.md."""

import difflib
import json
import re
import unicodedata
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any, Literal, Self, get_args

from pydantic import BaseModel, ConfigDict, Field, SecretStr, ValidationError, model_validator
from pydantic_core import ErrorDetails

from macroblock.detection.labels.recogniser import Label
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
    """Where footage is kept, and for how long."""

    path: values.FilePath = Field(default="recordings", validate_default=True)
    """The folder for the footage, the index and the accounts."""
    max_size: values.MaxSize | None = None
    """The limit on all footage. Without it, footage may fill the disk."""
    max_age: values.MaxAge | None = None
    """Older footage is deleted. "6M" is refused, since it could mean months or minutes."""
    event_max_age: values.MaxAge | None = None
    """A longer age for footage that has a motion or sensor event."""
    min_free: Annotated[int, size(0)] | None = None
    """The space to leave free. If unset, 64 MiB, or a twentieth of a smaller disk."""
    segment: Annotated[float, seconds(1, 3600)] = 60.0
    """The length of each file."""
    write_buffer: Annotated[int, size(100_000)] = 512 << 20
    """The memory for footage that waits for a faulty disk."""


class WebSettings(_Table):
    """The server of the page and the HTTP API."""

    listen: values.Address = "127.0.0.1:8080"
    """The address to serve on."""
    certificate: values.FilePath | None = None
    """A PEM file. With `key`, it turns on TLS."""
    key: values.FilePath | None = None
    """The PEM file with the certificate's private key."""
    hosts: tuple[values.Host, ...] = ()
    """Host names to answer to besides the machine's own, such as a proxy's public name."""
    public_url: values.PublicUrl | None = None
    """The start of the links in events. If unset, it is the address that is served."""
    link_lifetime: Annotated[float, seconds(1, 365 * DAY)] = 3.0 * DAY
    """How long an event's signed links work, from its start."""


class RtspSettings(_Table):
    """The server that restreams the cameras."""

    enabled: Flag = True
    """Whether to restream."""
    listen: values.Address | None = None
    """The address to serve on. If unset, 127.0.0.1:8554, or a free port if that is taken."""


class MqttSettings(_Table):
    """The broker that gets events and states, and from which sensors are read."""

    host: values.Host
    """The broker's host."""
    port: values.Port = 1883
    """The broker's port."""
    username: str | None = None
    """The user to sign in as."""
    password: SecretStr | None = None
    """That user's password."""
    tls: Flag = False
    """Whether to use TLS, and check the broker's certificate against the system's."""
    prefix: values.Topic = "macroblock"
    """The start of every topic. Each recorder on a broker needs its own."""
    client_id: values.Topic | None = None
    """If unset, it is made from the host, the storage's path and the prefix."""
    home_assistant: Flag = False
    """Whether to announce the cameras through Home Assistant's discovery."""
    discovery_prefix: values.Topic = "homeassistant"
    """The topic under which Home Assistant looks for devices."""
    switches: Flag | None = None
    """Whether the broker's clients may operate the switches. If unset, as `home_assistant`."""


class WebhookSettings(_Table):
    """An address to which each event is posted."""

    url: values.Url
    """Where to post."""
    secret: SecretStr | None = None
    """The key that signs each request."""
    kinds: tuple[Kind, ...] = KINDS
    """The kinds of event to post."""


class NotificationSettings(_Table):
    """A phone, a chat or a mailbox that is told when an event starts."""

    url: SecretStr
    """Any Apprise URL."""
    kinds: tuple[Kind, ...] = KINDS
    """The kinds of event to report."""
    cameras: tuple[str, ...] | None = None
    """The cameras to report on. If unset, all."""
    cooldown: Annotated[float, seconds(0, DAY)] = 60.0
    """The pause after a message, for that kind of event at that camera."""
    schedule: tuple[values.Period, ...] | None = None
    """When motion and sensors notify, such as "Mon-Fri 18:00-08:00". If unset, always."""
    timezone: values.TimeZone | None = None
    """The schedule's time zone. If unset, the machine's."""
    modes: tuple[str, ...] = ()
    """The arming modes in which motion and sensors notify. If empty, all."""


class ArmingSettings(_Table):
    """Named modes, such as "home" and "away", that decide which cameras alert and who is told."""

    modes: tuple[Name, ...] = Field(default=(), max_length=16)
    """The names of the modes."""
    mode: str | None = None
    """The current mode. If unset, the first. The page, the API and MQTT change it."""

    @property
    def current(self) -> str | None:
        return self.mode or next(iter(self.modes), None)

    def is_in(self, modes: tuple[str, ...]) -> bool:
        """Says whether the current mode is one of these. An empty list stands for every mode.

        So does one with an unknown mode, which a notification has if the modes were renamed
        without a restart.
        """
        return not modes or self.current in modes or not set(modes) <= set(self.modes)


class LabelSettings(_Table):
    """With this table, even an empty one, objects are labelled as person, vehicle or animal."""

    model: values.Model | None = None
    """A Hugging Face name or a folder. If unset, the default model is downloaded."""
    cores: Annotated[float, number(0.01, 256)] = 0.5
    """The CPU budget of all cameras' labels, in cores on average."""
    threads: Annotated[int, Field(strict=True, ge=1, le=256)] = 1
    """The threads that share the work on one crop."""
    max_wait: Annotated[float, seconds(0.1, 60)] = 2.0
    """How long an object waits for the recogniser before it alerts without a label."""


class SensorSettings(_Table):
    """A door contact, a button or the like, which records cameras as motion does."""

    cameras: tuple[str, ...]
    """The cameras that it records."""
    topic: values.TopicFilter | None = None
    """The MQTT topic that triggers it. An HTTP call always can."""
    duration: Annotated[float, seconds(0, 3600)] = 10.0
    """How long one pulse lasts."""
    on: tuple[str, ...] = ("on", "open", "true", "1")
    """The MQTT payloads that hold it on."""
    off: tuple[str, ...] = ("off", "closed", "false", "0")
    """The MQTT payloads that release it."""


_InputFormat = Literal["mjpeg", "h264", "yuyv422", "uyvy422", "yuv420p", "nv12", "gray"]


class CameraSettings(_Table):
    """One camera. Changing a key above `record` makes it reconnect."""

    source: values.Source = Field(repr=False)
    """The camera's address, a V4L2 device, a file, or a demo such as "demo:1"."""
    substream: values.Source | None = Field(default=None, repr=False)
    """A smaller stream for detection and the live view. While it is down, `source` is used."""
    loop: Flag = False
    """Whether a file plays for ever."""
    audio: Flag = True
    """Whether to record sound."""
    certificate: values.FilePath | None = None
    """A PEM file with the camera's certificate or its issuer's. TLS is then checked."""
    transport: Literal["tcp", "udp"] = "tcp"
    """What RTSP tries first. If the camera refuses it, the other is tried."""
    rtsp_client: Literal["auto", "macroblock", "ffmpeg"] = "auto"
    """With "auto", FFmpeg's client takes over for what ours cannot read."""
    timeout: Annotated[float, seconds(0.5, 600)] = 10.0
    """The silence after which the camera is offline."""
    frozen_after: Annotated[float, seconds(0, DAY)] = 60.0
    """The time without any change after which the camera is frozen. 0 means never."""
    size: values.FrameSize | None = None
    """The picture size to ask a device for."""
    fps: Annotated[float, number(1, 120)] | None = None
    """The frame rate to ask a device for."""
    input_format: _InputFormat | None = None
    """The format to ask a device for. If unset, one that reaches `size` and `fps`."""
    encoder: Literal["h264", "mpeg2"] = "h264"
    """The codec for video that must be encoded."""
    max_bitrate: values.Bitrate | None = None
    """The peak rate of video that must be encoded."""

    record: Literal["motion", "always", "never"] = "motion"
    """When to record. "motion" includes sensors."""
    pre_roll: Annotated[float, seconds(0, 60)] = 3.0
    """The minimum time kept before an event. Footage starts at a key picture."""
    post_roll: Annotated[float, seconds(0, 3600)] = 5.0
    """The minimum time kept after an event. Footage stops at a key picture."""
    record_outside_zones: Flag = True
    """Whether motion outside the zones is recorded too."""
    paused: Flag = False
    """Whether recording is switched off."""
    alerts: Flag = True
    """Whether motion and sensors send notifications."""
    alert_modes: tuple[str, ...] = ()
    """The arming modes in which the camera alerts. If empty, all."""
    max_size: values.MaxSize | None = None
    """The limit on this camera's footage."""
    max_age: values.MaxAge | None = None
    """This replaces the storage's `max_age`."""
    event_max_age: values.MaxAge | None = None
    """This replaces the storage's `event_max_age`."""

    detect: Flag = True
    """Whether to look for motion."""
    sensitivity: Annotated[float, number(0, 1)] = 0.5
    """Higher values detect fainter motion and raise more false alarms."""
    min_size: Annotated[float, number(0, 16_384)] = 16.0
    """The minimum length of an object's longer side, in pixels."""
    min_duration: Annotated[float, seconds(0, 60)] = 0.5
    """How long an object must be seen to raise an event."""
    zones: dict[Name, values.Polygon] = Field(default={}, max_length=MAX_POLYGONS)
    """Named polygons. If there are any, only objects in a zone raise an event."""
    ignore: tuple[values.Polygon, ...] = Field(default=(), max_length=MAX_POLYGONS)
    """Motion masks: polygons in which nothing is detected."""
    labels: Flag = True
    """Whether its objects are labelled, if there is a `[labels]` table."""
    alert_labels: tuple[Label, ...] = ()
    """Motion alerts only if an object has one of these labels. If empty, any motion does."""
    zone_labels: dict[Name, tuple[Label, ...]] = Field(default={}, max_length=MAX_POLYGONS)
    """Lists by zone, which replace `alert_labels` for the objects there."""

    position: values.Point | None = None
    """Where the camera is on the site plan."""
    groups: tuple[Name, ...] = Field(default=(), max_length=16)
    """The groups of the live view that show the camera."""
    order: Annotated[int, Field(strict=True, ge=0, le=9999)] | None = None
    """Its place in the live grid."""

    @property
    def recording_mode(self) -> Literal["motion", "always", "never"]:
        return "never" if self.paused else self.record

    @property
    def has_label_rules(self) -> bool:
        return bool(self.alert_labels) or any(self.zone_labels.values())

    def alerts_on(self, label: str | None, zones: Sequence[str]) -> bool:
        """Says whether an object with this label, which has been in these zones, alerts."""
        rules = [self.zone_labels.get(zone, self.alert_labels) for zone in zones]
        return any(not labels or label in labels for labels in rules or [self.alert_labels])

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
    arming: ArmingSettings = ArmingSettings()
    labels: LabelSettings | None = None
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

    def is_armed(self, camera: str) -> bool:
        settings = self.cameras.get(camera)
        return bool(settings and settings.alerts and self.arming.is_in(settings.alert_modes))

    def has_labels(self, camera: str) -> bool:
        settings = self.cameras.get(camera)
        return bool(self.labels and settings and settings.labels)

    @model_validator(mode="after")
    def _check_labels(self) -> Self:
        for name, camera in self.cameras.items():
            if unknown := [zone for zone in camera.zone_labels if zone not in camera.zones]:
                key = _dotted(("cameras", name, "zone_labels"))
                known = ", ".join(camera.zones) or "none"
                raise ValueError(f"{key} has {unknown[0]!r}; the zones are: {known}")
            if camera.has_label_rules and not self.has_labels(name):
                rule = "alert_labels" if camera.alert_labels else "zone_labels"
                needed = "labels = true" if self.labels else "a [labels] table"
                raise ValueError(f"{_dotted(('cameras', name, rule))} needs {needed}")
        return self

    @model_validator(mode="after")
    def _check_modes(self) -> Self:
        uses: dict[str, tuple[str, ...]] = {}
        if self.arming.mode is not None:
            uses["arming.mode"] = (self.arming.mode,)
        for position, notification in enumerate(self.notifications, 1):
            uses[f"notifications[{position}].modes"] = notification.modes
        for name, camera in self.cameras.items():
            uses[_dotted(("cameras", name, "alert_modes"))] = camera.alert_modes
        for key, modes in uses.items():
            if unknown := [mode for mode in modes if mode not in self.arming.modes]:
                known = ", ".join(self.arming.modes) or "none"
                raise ValueError(f"{key} has {unknown[0][:80]!r}; arming.modes are: {known}")
        return self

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
