"""Passes the cameras' own video and sound on to live viewers, without decoding the video."""
