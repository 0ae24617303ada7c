"""No result depends on the instruction set or on the number of threads."""

import hashlib
import json

import pytest

import macroblock as mb
from support import checks, clips, ffmpeg

SETTINGS = [
    {"preset": "fast", "qscale": 1},
    {"preset": "balanced", "structure": "frame", "chroma": "422"},
    {"preset": "balanced", "bitrate": 900_000, "constant": True},
    {"preset": "best", "structure": "field", "qscale": 7},
]


def digest(parts):
    return hashlib.md5(b"".join(parts)).hexdigest()


def digests(threads):
    frames = clips.moving_clip(200, 150, 14) + clips.noise_clip(200, 150, 3, extremes=True)
    found = {}
    for chosen in SETTINGS:
        shaped = clips.moving_clip(200, 150, chroma="422") if "chroma" in chosen else frames
        stream = checks.joined(checks.encode_packets(shaped, threads=threads, **chosen))
        decoded = list(mb.decode(stream, threads=threads))
        checks.assert_same_frames(decoded, ffmpeg.decode(stream))
        maps = digest(m.records.tobytes() for m in mb.macroblocks(stream, threads=threads))
        found[str(chosen)] = [digest([stream]), maps]
    return found


@pytest.fixture(scope="module")
def reference():
    return digests(threads=1)


@pytest.mark.parametrize("threads", [2, 5, None])
def test_any_number_of_threads(threads, reference):
    assert digests(threads) == reference


@pytest.mark.parametrize("tier", checks.TIERS)
def test_every_instruction_set(tier, reference):
    script = (
        f"import json, sys; sys.path += {[str(clips.ROOT / 'tests' / d) for d in ('', 'mpeg2')]}\n"
        "from test_determinism import digests; from macroblock._core import simd_tier\n"
        "print(json.dumps([simd_tier(), digests(threads=2)]))"
    )
    result = checks.run_python("-c", script, MACROBLOCK_SIMD=tier)
    assert result.returncode == 0, result.stderr.decode()
    used, found = json.loads(result.stdout)
    assert used == tier
    assert found == reference
