"""Asks a recorder about everything that it has stored."""

import hashlib
from pathlib import Path

from support import ffmpeg

USER, PASSWORD = "porter", "not a real secret"


def answers(running):
    """The stored events, footage, people and plan, as the API gives them."""
    # Each start adds events about cameras that are offline, which were not stored.
    events = [e for e in running.get("/api/events") if e["kind"] in ("motion", "sensor")]
    found = {
        "events": events,
        "thumbnails": [
            running.ask("GET", f"/api/events/{event['id']}/thumbnail").status for event in events
        ],
        "users": running.get("/api/users"),
        "sensors": running.get("/api/sensors"),
        "plan": _md5(running.get("/api/plan")),
    }
    for camera in running.get("/api/cameras"):
        route, start = f"/api/cameras/{camera['name']}", min(event["start"] for event in events)
        footage = running.get(f"{route}/timeline?start={start - 60}&end={start + 60}")["footage"]
        video = running.get(f"{route}/export?start={footage[0][0]}&end={footage[-1][1]}")
        with ffmpeg.opened(video) as container:
            sound = len(container.streams.audio)
        found[f"camera {camera['name']}"] = {
            "settings": camera["settings"] | {"source": Path(camera["settings"]["source"]).name},
            "footage": footage,
            "sound": sound,
            "frames": [_md5(frame.y.tobytes())[:8] for frame in ffmpeg.decode(video)],
        }
    return found


def losses(new, old, where="answers"):
    """Lists what `old` has and `new` lacks. An object may gain members."""
    if isinstance(old, dict) and isinstance(new, dict):
        pairs = [(key, new.get(key, "nothing"), old[key]) for key in old]
    elif isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        pairs = zip(range(len(old)), new, old, strict=True)
    else:
        is_close = isinstance(old, float) and isinstance(new, float) and abs(new - old) < 0.002
        return [] if is_close or new == old else [f"{where} was {old!r}, and is {new!r}"]
    return [loss for key, now, then in pairs for loss in losses(now, then, f"{where}/{key}")]


def _md5(data):
    return hashlib.md5(data).hexdigest()
