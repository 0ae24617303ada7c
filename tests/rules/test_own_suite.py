"""Our conformance suite: its checksums are FFmpeg's, and our decoder meets them."""

import json
import os
import runpy
import subprocess
import sys
from pathlib import Path

import pytest

from support import checks

FOLDER = Path(__file__).parents[2] / "conformance"
SUITE = json.loads((FOLDER / "suite.json").read_text())

CHECKSUMS = """
import hashlib, sys, macroblock as mb
for path in sys.argv[1:]:
    planes = (plane.tobytes() for frame in mb.decode(path) for plane in frame.planes)
    print(hashlib.md5(b"".join(planes)).hexdigest())
"""


def test_the_suite_file_holds_ffmpegs_checksums():
    assert runpy.run_path(str(FOLDER / "write_suite.py"))["suite"]() == SUITE


@pytest.mark.parametrize("tier", checks.TIERS)
def test_our_decoder_meets_them_on_every_tier(tier):
    vectors = SUITE["test_vectors"]
    command = [sys.executable, "-c", CHECKSUMS, *(FOLDER / vector["source"] for vector in vectors)]
    ours = subprocess.check_output(command, env=os.environ | {"MACROBLOCK_SIMD": tier}, text=True)
    pairs = zip(vectors, ours.split(), strict=True)
    assert [vector["name"] for vector, checksum in pairs if checksum != vector["result"]] == []
