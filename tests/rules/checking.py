"""Runs the stream checks."""

from macroblock import _core


def checked(*chunks):
    checker = _core.Checker(pictures=True)
    for chunk in chunks:
        checker.push(chunk)
    checker.finish()
    return checker


def checked_h264(*chunks, **options):
    checker = _core.H264Checker(pictures=True, **options)
    for chunk in chunks:
        checker.push(chunk)
    checker.finish()
    return checker
