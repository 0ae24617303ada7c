"""A module per parser: `seeds()` gives inputs to start from, and `check(data)` tries one."""

NAMES = ("camera", "rtcp", "rtp", "rtsp", "sdp", "y4m")
