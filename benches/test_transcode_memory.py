"""A 1080p transcode's peak memory is bounded, whatever its length."""

import sys

import pytest

from support import checks, clips, ffmpeg

# Unlike getrusage, this figure does not inherit the parent's peak.
SCRIPT = """
import pathlib, re, sys, macroblock as mb
done = mb.transcode(sys.argv[1], sys.argv[2], preset=sys.argv[3], threads=2, overwrite=True)
print(done.frames, re.search(r"VmHWM:\\s*(\\d+)", pathlib.Path("/proc/self/status").read_text())[1])
"""
FRAMES = 60
FRAME_MEGABYTES = 1920 * 1080 * 1.5 / 1e6


@pytest.mark.skipif(sys.platform != "linux", reason="reads the peak from /proc")
@pytest.mark.parametrize(
    ("codec", "preset"), [("mpeg2video", "fast"), ("libx264", "balanced"), ("libx264", "best")]
)
def test_peak_memory(codec, preset, tmp_path, figure):
    options = {"preset": "superfast"} if codec == "libx264" else {"qmin": "5", "bf": "2"}
    frames = clips.moving_clip(1920, 1080, FRAMES)
    part = ffmpeg.container(frames, "mpegts", codec, audio="mp2", options=options)

    def peak(copies):
        (tmp_path / "in.ts").write_bytes(part * copies)
        result = checks.run_python("-c", SCRIPT, tmp_path / "in.ts", tmp_path / "out.ts", preset)
        frames, kibibytes = map(int, result.stdout.split())
        assert frames == FRAMES * copies
        return kibibytes * 1024 / 1e6

    short, long = peak(1), peak(10)
    label = f"Transcoding 1080p at `{preset}`, {FRAMES} frames"
    figure("memory", label, f"{short:.0f} MB", f"{long:.0f} MB")
    assert long < 300
    # The peak depends on how the threads meet, by a few frames. A leak would be hundreds.
    assert long < short + 10 * FRAME_MEGABYTES
