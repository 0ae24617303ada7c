"""The search for motion in a part of the picture."""

import asyncio
import math
import time

from aiohttp import web

from macroblock.recorder.config.values import DAY
from macroblock.recorder.events import Box
from macroblock.recorder.search.spans import Findings, find_spans
from macroblock.recorder.storage.volume import StorageUnavailableError
from macroblock.web.watch.access import VIEWERS, Routes
from macroblock.web.watch.request import Call
from macroblock.web.watch.routes.footage import recorded_camera

_WHOLE_PICTURE = [0.0, 0.0, 1.0, 1.0]
_MIN_SIDE = 1e-4
_MAX_WAIT = 3600
_POLL_SECONDS = 0.2
_MAX_SCANS = 5
"""A segment that grows, or is sealed meanwhile, needs another scan. A full disk always would."""

routes = Routes()


@routes.add("GET", "/api/cameras/{name}/search", VIEWERS, "start", "end", "box", "wait")
async def search(call: Call) -> web.Response:
    camera, recorder = recorded_camera(call, call.name), call.recorder
    start, end = call.period(max(call.time("end", call.now) - DAY, 0), call.now)
    end = min(end, call.now)  # Otherwise new footage could keep a scan going for ever.
    box = call.parsed("box", _box) or _WHOLE_PICTURE
    wait = call.number("wait", _MAX_WAIT)
    deadline = time.monotonic() + (math.inf if wait is None else wait)
    scanner = recorder.scanner

    def find() -> Findings:
        return find_spans(recorder.store, camera, start, end, box)

    with call.site.searches.slot():
        findings = await call.site.searches.run(find)
        scans = 0
        while waiting := [each for each in findings.unindexed if not scanner.has_failed(each)]:
            scans += 1
            if scans > _MAX_SCANS:
                raise StorageUnavailableError("the motion index cannot be stored; see Health")
            scanner.request(waiting, recorder.config.cameras.get(camera))
            if time.monotonic() >= deadline:
                break
            while scanner.remaining(waiting) and time.monotonic() < deadline:
                await asyncio.sleep(_POLL_SECONDS)
                call.check_may_see(camera)
            findings = await call.site.searches.run(find)

    is_complete = not findings.is_cut and len(waiting) == len(findings.unindexed)
    headers = {"Search-Complete": "true" if is_complete else "false"}
    if waiting:
        remaining = scanner.remaining(waiting)
        headers["Scan-Remaining"] = f"{remaining:.1f}"
        headers["Scan-Progress"] = f"{max(1 - remaining / max(findings.seconds, 1), 0):.3f}"
    spans = [vars(span) for span in findings.spans]
    return web.json_response(spans, status=202 if waiting else 200, headers=headers)


def _box(text: str) -> Box:
    """What reaches past the right or the bottom edge is cut off."""
    expected = "LEFT,TOP,WIDTH,HEIGHT in shares of the picture, such as 0.25,0.5,0.1,0.2"
    try:
        left, top, width, height = map(float, text.split(","))
    except ValueError:
        raise ValueError(expected) from None
    if not all(0 <= share <= 1 for share in (left, top, width, height)):
        raise ValueError(expected)
    width, height = min(width, 1 - left), min(height, 1 - top)
    if min(width, height) < _MIN_SIDE:
        raise ValueError("a box that covers some of the picture")
    return [left, top, width, height]
