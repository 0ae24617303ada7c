"""Connects to cameras, and puts what they send on the recorder's clock."""
