"""Finds motion in each camera's video, and decodes it for live viewers."""
