"""Writes one HTML page, with no other files, in which one steps through a stream's frames."""

import base64
import hashlib
import html
import io
import json
import zlib
from collections.abc import Generator
from contextlib import closing
from dataclasses import asdict
from importlib.resources import files
from typing import IO, Any

import numpy as np

from macroblock.conformance.inspect.frame_plots import KIND_COLOURS, kinds_of
from macroblock.conformance.inspect.inspection import KINDS, Inspection, Picture
from macroblock.conformance.verify.findings import Finding
from macroblock.containers.source import Source
from macroblock.errors import InputError, SettingError
from macroblock.media.frame import Frame
from macroblock.media.macroblock_map import MacroblockMap
from macroblock.video.reading import decode, macroblocks

MAX_BYTES = 64 * 10**6
MAX_FRAMES = 3000
# This share of the page is kept for the frames that findings point to.
_FINDINGS_SHARE = 0.25
# The page's code and its summary are allowed this many bytes.
_RESERVED_BYTES = 10**6
_MAX_IMAGE_WIDTH = 1920
_JPEG_QUALITY = 80


class PageWriter:
    """Takes every picture of a stream through `add`, and then writes the page.

    The pictures wait in the file `spool`, since the last findings decide which are shown.
    """

    def __init__(self, spool: IO[bytes]) -> None:
        self._spool = spool

    def add(self, picture: Picture) -> None:
        if picture.display_index is not None:
            findings = [_finding_entry(finding) for finding in picture.findings]
            entry = asdict(picture) | {"findings": findings}
            self._spool.write(b"%d %s\n" % (picture.display_index, json.dumps(entry).encode()))

    def write(
        self,
        file: IO[bytes],
        source: Source,
        stream: int,
        inspection: Inspection,
        first: int,
        heading: dict[str, str],
    ) -> str | None:
        """Writes the frames from `first` on, and returns a note if some had to be left out."""
        cases = [case for each in inspection.findings for case in (each, each.worst) if case]
        marked = {case.display_index for case in cases if case.display_index is not None}
        pictures, total = self._read_spool(first, marked)
        if first >= max(total, 1):
            raise SettingError(f"frame is {first}; the last frame is {total - 1}")
        before, after = _template(heading["title"])
        file.write(before)
        room = MAX_BYTES - _RESERVED_BYTES
        run_room = room * (1 - _FINDINGS_SHARE) if marked else room
        run_end = min(total, first + MAX_FRAMES)
        written = 0
        notes = list(inspection.notes)
        try:
            with closing(_frames(source, stream)) as frames:
                for index, frame, block_map in frames:
                    in_run = first <= index < run_end
                    if index >= run_end and index > max(marked, default=0):
                        break
                    if not in_run and index not in marked:
                        continue
                    element = _frame_element(index, frame, block_map, pictures.get(index, []))
                    if in_run and len(element) > min(room, run_room):
                        run_end = index
                        in_run = False
                    if len(element) <= room and (in_run or index in marked):
                        file.write(element)
                        room -= len(element)
                        run_room -= len(element) if in_run else 0
                        written += 1
        except InputError as error:
            notes.append(f"not every frame can be shown: {error}")
        left_out = None
        if first > 0 or run_end < total:
            left_out = (
                f"the page has {written:,} of {total:,} frames: {first:,} to {run_end - 1:,}, "
                "and those that findings point to; --frame starts it elsewhere"
            )
            notes.append(left_out)
        summary = {
            **heading,
            "first": first,
            "notes": notes,
            "findings": [_finding_entry(finding) for finding in inspection.findings],
            "kinds": [[kind, KIND_COLOURS[kind]] for kind in KINDS],
            "quantiserName": inspection.standard.quantiser_name,
            "quantiserDivisor": inspection.standard.quantiser_divisor,
        }
        file.write(_json_element('id="summary"', summary) + after)
        return left_out

    def _read_spool(self, first: int, marked: set[int]) -> tuple[dict[int, list[Any]], int]:
        """Returns the pictures of each frame that may be shown, and the number of all frames."""
        pictures: dict[int, list[Any]] = {}
        total = 0
        self._spool.seek(0)
        for line in self._spool:
            number, _, entry = line.partition(b" ")
            index = int(number)
            total = max(total, index + 1)
            if first <= index < first + MAX_FRAMES or index in marked:
                pictures.setdefault(index, []).append(json.loads(entry))
        return pictures, total


def _frames(source: Source, stream: int) -> Generator[tuple[int, Frame, MacroblockMap], None, None]:
    with decode(source, stream=stream) as frames, macroblocks(source, stream=stream) as maps:
        for index, (frame, block_map) in enumerate(zip(frames, maps, strict=False)):
            yield index, frame, block_map


def _finding_entry(finding: Finding) -> dict[str, object]:
    return {
        "rule": finding.rule,
        "severity": finding.severity,
        "message": finding.message,
        "values": finding.values,
        "place": finding.place,
        "worstCase": finding.worst_case,
        "frame": finding.display_index,
        "worstFrame": finding.worst and finding.worst.display_index,
    }


def _frame_element(
    index: int, frame: Frame, block_map: MacroblockMap, pictures: list[Any]
) -> bytes:
    rows, columns = block_map.shape
    entry = {
        "index": index,
        "width": frame.width,
        "height": frame.height,
        "sampleAspect": frame.sample_aspect[0] / frame.sample_aspect[1],
        "columns": columns,
        "rows": rows,
        "damage": frame.damage,
        "pictures": pictures,
        "image": base64.b64encode(_jpeg(frame)).decode(),
        "map": base64.b64encode(zlib.compress(_map_bytes(block_map))).decode(),
    }
    return _json_element('class="frame"', entry)


def _jpeg(frame: Frame) -> bytes:
    from PIL import Image

    image = Image.fromarray(frame.to_rgb())
    image.thumbnail((_MAX_IMAGE_WIDTH, _MAX_IMAGE_WIDTH))
    file = io.BytesIO()
    image.save(file, "JPEG", quality=_JPEG_QUALITY)
    return file.getvalue()


def _map_bytes(block_map: MacroblockMap) -> bytes:
    """Packs a map as `readMap` in page.js reads it. Vectors are in quarter pixels."""
    directions = block_map.directions
    parts = (
        np.rint(4 * block_map.vectors).astype("<i2"),
        block_map.bits.astype("<u2"),
        kinds_of(block_map).astype(np.uint8),
        block_map.quantiser,
        (directions[..., 0] + 2 * directions[..., 1]).astype(np.uint8),
    )
    return b"".join(part.tobytes() for part in parts)


def _json_element(attribute: str, value: object) -> bytes:
    # Without a "<", no text from the stream or its name can end the element.
    text = json.dumps(value, separators=(",", ":")).replace("<", "\\u003c")
    return f'<script type="application/json" {attribute}>{text}</script>\n'.encode()


def _template(title: str) -> tuple[bytes, bytes]:
    """Returns the page's text before its data, and after it."""
    static = files(__package__) / "static"
    page, style, script = (
        (static / name).read_text("utf-8") for name in ("page.html", "page.css", "page.js")
    )
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    before, after = page.split("{data}")
    before = before.replace("{style}", style).replace("{digest}", digest)
    before = before.replace("{title}", html.escape(title))
    return before.encode(), after.replace("{script}", script).encode()
