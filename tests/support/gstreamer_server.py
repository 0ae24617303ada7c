"""GStreamer's RTSP server, for the system's Python. It prints its port, and serves until killed.

Its argument is a JSON object of pipelines by name. The user is ann, and the password is secret.
"""

import json
import sys

import gi

gi.require_version("GstRtspServer", "1.0")
from gi.repository import GLib, Gst, GstRtsp, GstRtspServer  # noqa: E402

Gst.init(None)
server = GstRtspServer.RTSPServer(address="127.0.0.1", service="0")
token = GstRtspServer.RTSPToken()
token.set_string("media.factory.role", "viewer")
guard = GstRtspServer.RTSPAuth()
guard.set_supported_methods(GstRtsp.RTSPAuthMethod.DIGEST)
guard.add_digest("ann", "secret", token)
server.set_auth(guard)
for name, pipeline in json.loads(sys.argv[1]).items():
    factory = GstRtspServer.RTSPMediaFactory()
    factory.set_launch(f"( {pipeline} )")
    permissions = GstRtspServer.RTSPPermissions()
    for permission in ("media.factory.access", "media.factory.construct"):
        permissions.add_permission_for_role("viewer", permission, True)
    factory.set_permissions(permissions)
    if name.startswith("udp-only"):
        factory.set_protocols(GstRtsp.RTSPLowerTrans.UDP)
    server.get_mount_points().add_factory(f"/{name}", factory)
server.attach(None)
print(server.get_bound_port(), flush=True)
GLib.MainLoop().run()
