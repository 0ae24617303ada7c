"""RTSP 1.0 (RFC 2326) for live streams: a server, and in `client` a client for cameras."""
