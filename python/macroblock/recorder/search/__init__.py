"""Finds the times at which something moved in a part of the picture."""
