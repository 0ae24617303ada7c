"""Turns whole videos into pictures to send, and received pictures into files."""
