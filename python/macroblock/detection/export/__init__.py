"""Writes what was detected: as text, drawn on the video, as a contact sheet or as clips."""
