"""A camera as the API gives it."""

from typing import Any

from macroblock.recorder.camera import Camera
from macroblock.web.watch.site import Site


def describe_camera(site: Site, camera: Camera, role: str) -> dict[str, Any]:
    description = {
        "name": camera.name,
        "health": camera.health().as_json(),
        "position": camera.settings.position,
        "stream": site.integrations.stream_url(camera.name),
    }
    if role == "admin":
        description["settings"] = camera.settings.shown()
    return description


def describe_cameras(site: Site, role: str) -> list[dict[str, Any]]:
    return [describe_camera(site, camera, role) for camera in site.recorder.cameras.values()]
