"""Checks one stream against the standard, and against FFmpeg's decode."""
