"""Runs RTP sessions on UDP sockets and an event loop."""
