"""Detects in a folder of short files as if they were one recording."""
