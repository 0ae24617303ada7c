"""Measures encoders, ours or anybody's, and judges them against an earlier run."""
