"""Segments on disk, and their index. docs/design/storage.md gives the invariants."""
