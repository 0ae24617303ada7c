"""Reads the TOML file, and changes its cameras without disturbing the rest."""

import codecs
import tomllib
from collections.abc import Callable, Mapping, MutableMapping
from pathlib import Path
from typing import Any

import tomlkit
from tomlkit.exceptions import TOMLKitError

from macroblock.containers.output import whole_file, write_private
from macroblock.containers.source import file_error
from macroblock.errors import LimitError, SettingError
from macroblock.recorder.config import addresses
from macroblock.recorder.config.settings import SOURCE_KEYS, CameraSettings, Config

MAX_BYTES = 1 << 20
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
    b"": "utf-8",
}


class ConfigFile:
    """Each call reads the file anew, so that a change keeps what was edited by hand meanwhile."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._folder = path.absolute().parent
        self._had_settings = False
        self._byte_order_mark, self._line_end = b"", "\n"

    def read(self) -> Config:
        return self._checked(self._text())

    def preview_camera(self, name: str, changes: Mapping[str, Any]) -> CameraSettings:
        """Returns the settings that `set_camera` would give a camera, and writes nothing."""
        tables, _ = self._with_camera(self._text(), name, changes)
        return Config.of(tables, self._folder).cameras[name]

    def set_keys(self, table: str, changes: Mapping[str, Any]) -> Config:
        """Changes keys of a top-level table. A value of None removes its key."""
        text = self._text()
        self._checked(text)
        tables = self._tables(text)
        _update(tables.setdefault(table, {}), changes)
        Config.of(tables, self._folder)
        return self._rewrite(
            text, lambda document: _update(document.setdefault(table, {}), changes), tables
        )

    def set_camera(self, name: str, changes: Mapping[str, Any]) -> Config:
        """Adds or changes a camera on behalf of the API. A value of None removes its key."""
        text = self._text()
        tables, changes = self._with_camera(text, name, changes)
        Config.of(tables, self._folder)

        def change(document: Any) -> None:
            if "cameras" not in document:
                document["cameras"] = tomlkit.table(is_super_table=True)
            if name not in document["cameras"]:
                document["cameras"][name] = {}
            _update(document["cameras"][name], changes)

        return self._rewrite(text, change, tables)

    def remove_camera(self, name: str) -> Config:
        text = self._text()
        if name not in self._checked(text).cameras:
            raise SettingError(f"there is no camera {name!r}")
        tables = self._tables(text)

        def change(document: Any) -> None:
            del document["cameras"][name]
            for table in (
                *document.get("sensors", {}).values(),
                *document.get("notifications", []),
            ):
                while name in table.get("cameras", ()):
                    table["cameras"].remove(name)

        change(tables)
        return self._rewrite(text, change, tables)

    def _with_camera(
        self, text: str, name: str, changes: Mapping[str, Any]
    ) -> tuple[dict[str, Any], dict[str, Any]]:
        """Checks changes from the network. Returns the new tables, and the changes that count."""
        tables = self._tables(text)
        old = self._checked(text).cameras.get(name)
        changes = dict(changes)
        for key in SOURCE_KEYS:
            if isinstance(source := changes.get(key), str):
                if old and source == old.shown()[key]:
                    del changes[key]
                else:
                    _check_remote_source(key, source.strip())
        trusted = old.shown()["certificate"] if old else None
        if changes.pop("certificate", trusted) != trusted:
            raise SettingError("certificate names a file, so it can be set only in the file")
        if old and old.zone_labels and "zones" in changes and "zone_labels" not in changes:
            zones = changes["zones"] if isinstance(changes["zones"], Mapping) else {}
            kept = {zone: list(rule) for zone, rule in old.zone_labels.items() if zone in zones}
            changes["zone_labels"] = kept or None
        merged = tables.setdefault("cameras", {}).get(name, {}) | changes
        tables["cameras"][name] = {key: value for key, value in merged.items() if value is not None}
        return tables, changes

    def _rewrite(
        self, text: str, change: Callable[[Any], None], expected: dict[str, Any]
    ) -> Config:
        """Applies `change` to the text, and saves it only if it then reads as `expected`."""
        try:
            document = tomlkit.parse(text)
            change(document)
            text = tomlkit.dumps(document)
            config = self._checked(text)
        except (TOMLKitError, ValueError):
            config = None
        if config != Config.of(expected, self._folder) or config is None:
            raise SettingError(
                f"{self.path} cannot be changed as it is laid out; "
                "give each camera a [cameras.NAME] table"
            )
        data = self._byte_order_mark + text.replace("\n", self._line_end).encode(
            _BYTE_ORDER_MARKS[self._byte_order_mark]
        )
        if len(data) > MAX_BYTES:
            raise LimitError(f"{self.path} would be larger than {MAX_BYTES:,} bytes")
        if config.has_secrets:
            write_private(self.path.resolve(), data)
        else:
            with whole_file(self.path, overwrite=True) as file:
                file.write(data)
        return config

    def _text(self) -> str:
        try:
            with self.path.open("rb") as file:
                data = file.read(MAX_BYTES + 1)
        except OSError as error:
            raise file_error(self.path, error) from None
        if len(data) > MAX_BYTES:
            raise LimitError(f"{self.path} is larger than {MAX_BYTES:,} bytes")
        self._byte_order_mark = next(mark for mark in _BYTE_ORDER_MARKS if data.startswith(mark))
        data = data.removeprefix(self._byte_order_mark)
        try:
            text = data.decode(_BYTE_ORDER_MARKS[self._byte_order_mark])
        except UnicodeDecodeError as error:
            line = data.count(b"\n", 0, error.start) + 1
            raise SettingError(f"{self.path}: line {line} is not UTF-8; save it as that") from None
        if self._had_settings and not text.strip():
            raise SettingError(f"{self.path} is empty")
        self._had_settings = bool(text.strip())
        self._line_end = "\r\n" if "\r\n" in text else "\n"
        return text.replace("\r\n", "\n").replace("\r", "\n")

    def _tables(self, text: str) -> dict[str, Any]:
        try:
            return tomllib.loads(text)
        except ValueError as error:
            raise SettingError(f"{self.path} is not TOML: {error}") from None
        except RecursionError:
            raise SettingError(f"{self.path} nests its values too deeply") from None

    def _checked(self, text: str) -> Config:
        tables = self._tables(text)
        try:
            return Config.of(tables, self._folder)
        except SettingError as error:
            raise SettingError(f"{self.path}: {error}") from None


def _check_remote_source(key: str, source: str) -> None:
    # The stored password must not go along to an address that someone else chose.
    if addresses.MASK in source:
        raise SettingError(f"{key} has changed, so its hidden parts must be typed again")
    try:
        kind = addresses.kind_of(source)
    except ValueError as allowed:
        raise SettingError(f"{key} is wrong; it must be {allowed}") from None
    if kind == "file":
        raise SettingError(
            f"{key} must be an rtsp://, rtsps://, http:// or https:// address or a V4L2 device; "
            "a file can be named only in the configuration file"
        )


def _update(table: MutableMapping[str, Any], changes: Mapping[str, Any]) -> None:
    """Changes only the values that differ, so that comments and formatting stay."""
    for key, value in changes.items():
        old = table.get(key)
        if value is None:
            table.pop(key, None)
        elif isinstance(value, Mapping):
            if not isinstance(old, MutableMapping):
                table[key] = tomlkit.inline_table()
            _update(table[key], {**dict.fromkeys(table[key]), **value})
        elif old != value:
            table[key] = value
