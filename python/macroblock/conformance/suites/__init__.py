"""Tests a decoder on the vectors of a conformance suite."""
