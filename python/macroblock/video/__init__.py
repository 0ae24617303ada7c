"""Whole videos: reading, transcoding, motion, scene cuts and exports."""
