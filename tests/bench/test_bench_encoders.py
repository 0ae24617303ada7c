import ctypes
import re
import shlex
import subprocess
import sys
from dataclasses import dataclass, replace
from pathlib import Path
from statistics import fmean

import numpy as np
import pytest

import macroblock as mb
from macroblock.batch.external import Command, ProgramError, Usage
from macroblock.bench import jobs
from macroblock.bench.clips import ClipSource
from macroblock.bench.encoders import Library, Setting, parse_encoder
from macroblock.codecs.ffmpeg import packet_of
from macroblock.media.quality import ssim
from support import checks, clips, ffmpeg, programs

FRAMES = clips.moving_clip(count=8)
posix_only = pytest.mark.skipif(sys.platform == "win32", reason="needs wait4 and signals")


@pytest.fixture
def source(tmp_path, monkeypatch):
    monkeypatch.setattr(jobs, "_MIN_SECONDS", 0)
    (tmp_path / "clip.y4m").write_bytes(clips.y4m_bytes(FRAMES))
    return ClipSource(str(tmp_path / "clip.y4m"), 48)


def point(source, text, setting="20", repeats=1):
    encoder = parse_encoder(f"it={text}", 60) if isinstance(text, str) else text
    return jobs.PointJob(source, encoder, Setting.parse(setting), repeats, None).run()


def python(code, timeout=60):
    return Command((sys.executable, "-S", "-c", code), "it", timeout)


@pytest.mark.parametrize(
    "text",
    [
        "macroblock:mpeg2:preset=fast",
        "macroblock:h264:gop=4,intra_reuse=false",
        "pyav:mpeg2video",
        "pyav:libx264:preset=superfast,qp={q}",
    ],
)
def test_the_scores_are_those_of_the_decoded_stream(source, text):
    encoded = parse_encoder(f"it={text}", 60).encode(source.load(), Setting("20"), Path())
    stream = b"".join(encoded.packets)
    decoded, result = ffmpeg.decode(stream), point(source, text)
    similarity = fmean(ssim(a.y, b.y) for a, b in zip(decoded, FRAMES, strict=True))
    psnrs = [checks.psnr(decoded, FRAMES, plane) for plane in range(3)]
    scores = [result.psnr, result.psnr_u, result.psnr_v, result.ssim]
    assert scores == pytest.approx([*psnrs, similarity], abs=2e-3)
    each = [checks.psnr([a], [b]) for a, b in zip(decoded, FRAMES, strict=True)]
    assert (result.worst_psnr, result.worst_frames) == (pytest.approx(min(each)), [np.argmin(each)])
    video = re.sub(
        rb"\0\0\x01\x06\x05.{17,24}x264 - core[^\0]*\0\x80", b"", stream, flags=re.DOTALL
    )
    assert result.bitrate == 8 * len(video) * 25 / 8


@programs.needs("ffmpeg")
def test_ffmpegs_encoder_does_as_well_as_from_its_own_command(source):
    command = shlex.split("ffmpeg -v error -i - -threads 1 -q:v 5 -g 12 -bf 2 -f mpeg2video -")
    own = subprocess.run(command, input=clips.y4m_bytes(FRAMES), capture_output=True).stdout
    inside = point(source, "pyav:mpeg2video:g=12", "5")
    piped = point(source, shlex.join(command))
    assert piped.bitrate == 25 * len(own) == pytest.approx(inside.bitrate, rel=0.02)
    assert piped.psnr == pytest.approx(checks.psnr(ffmpeg.decode(own), FRAMES))
    assert piped.psnr == pytest.approx(inside.psnr, abs=0.1)


@programs.needs("ffmpeg")
def test_the_container_does_not_count_and_a_lost_frame_is_an_error(source):
    x264 = "ffmpeg -v error -i {input} -c:v libx264 -threads 1 -qp {q}"
    program = parse_encoder(f"it={x264} {{output}}", 60)
    points = [point(source, program.with_suffix(suffix)) for suffix in ("mkv", ".264")]
    assert points[0].psnr == points[1].psnr
    assert points[0].bitrate == pytest.approx(points[1].bitrate, abs=25 * 16)
    with pytest.raises(mb.InputError, match=r"one frame for each, but .* 8 frames, .* has 7"):
        point(source, f"{x264} -frames:v 7 {{output}}")


@pytest.mark.parametrize("pixels", ["yuv422p10le", "yuv444p", "gray12le"])
def test_a_source_keeps_its_depth_and_sampling(source, pixels, tmp_path):
    pictures = [ffmpeg.to_picture(frame).reformat(format=pixels) for frame in FRAMES]
    (tmp_path / "deep.mkv").write_bytes(ffmpeg.container(pictures))
    deep = ClipSource(str(tmp_path / "deep.mkv"), 4)
    copier = "import shutil, sys; shutil.copyfileobj(sys.stdin.buffer, sys.stdout.buffer)"
    for encoder in (shlex.join(python(copier).words), "pyav:ffv1:slicecrc={q}"):
        copy = point(deep, encoder, "1")
        assert (copy.psnr, copy.notes) == (float("inf"), [])
    deep.load().write_y4m(tmp_path / "given.y4m")
    assert next(iter(ffmpeg.pictures(tmp_path / "given.y4m"))).format.name == pixels
    assert "converted its output from 8-bit 4:2:0" in point(deep, "macroblock:h264").notes[0]


def test_the_best_repeat_counts(source):
    seconds = iter((9, 4, 5))

    @dataclass(frozen=True)
    class Timed(Library):
        def encode(self, *job):
            return replace(
                super().encode(*job), usage=Usage(spent := next(seconds), 2 * spent, spent)
            )

    result = point(source, Timed("it", "mpeg2video", quality_option="qscale"), repeats=3)
    assert (result.fps, result.cpu_seconds, result.wall_seconds, result.peak_memory) == (2, 4, 8, 9)


@posix_only
def test_a_program_has_its_own_times_and_memory(tmp_path):
    ballast = np.ones(200 << 20, np.uint8)  # Our own peak must not be counted as the program's.
    code = (
        "import time; data = b'x' * (60 << 20); time.sleep(0.2); print(1)\n"
        "while time.process_time() < 0.1: pass"
    )
    (tmp_path / "in").touch()
    usage = python(code).measure(tmp_path / "in", tmp_path / "out")
    assert 60 << 20 < usage.peak_memory < ballast.nbytes / 2
    assert usage.cpu_seconds >= 0.09 and usage.wall_seconds >= usage.cpu_seconds + 0.19


@posix_only
@pytest.mark.parametrize(
    ("code", "timeout", "message"),
    [
        ("import sys; sys.exit('one\\ntwo')", 60, "code 1. Its last messages were:\none\ntwo"),
        ("import os; os.kill(os.getpid(), 9)", 60, "was stopped by signal 9"),
        ("import time; time.sleep(60)", 0.2, "did not finish in 0.2 s"),
        ("pass", 60, "wrote nothing"),
    ],
)
def test_a_failing_program_says_how(tmp_path, code, timeout, message):
    (tmp_path / "in").touch()
    with pytest.raises(ProgramError, match=message):
        python(code, timeout).measure(tmp_path / "in", tmp_path / "out")


def test_placeholders_are_filled_and_no_shell_reads_them(source):
    code = "import sys; sys.exit(' '.join(sys.argv[1:]))"
    words = "{q} {bps} {kbps} {width}x{height} {fps} {frames} $HOME *"
    with pytest.raises(ProgramError, match=re.escape("1.5M 1500000 1500 96x64 25 8 $HOME *")):
        point(source, f"{shlex.join(python(code).words)} {words}", "1.5M")


@pytest.mark.parametrize(
    ("command", "setting", "rate"),
    [
        ("x -b:v {q}", "500k", 5e5),
        ("x -b:v {q}", "500", 500),
        ("x --rate={q}k", "500", 5e5),
        ("x -crf {q}", "30", None),
        ("pyav:libx264:b={q}M", "2", 2e6),
    ],
)
def test_an_asked_rate_is_recognised(command, setting, rate):
    assert parse_encoder(f"it={command}", 1).asked_bitrate(Setting.parse(setting)) == rate


def test_a_clip_is_made_even_and_held_within_the_limit(tmp_path):
    (tmp_path / "odd").write_bytes(clips.y4m_bytes(clips.moving_clip(33, 17, 6, chroma="422")))
    for is_reduced, chroma_rows in ((False, 16), (True, 8)):
        odd = ClipSource(str(tmp_path / "odd"), 3, is_reduced, start=0.08).load()
        assert (odd.size, odd.frames[0].planes[1].shape) == ((32, 16), (chroma_rows, 16))
        assert [frame.time for frame in odd.frames] == pytest.approx([0.08, 0.12, 0.16])
        assert len(odd.notes) == 1 + is_reduced
    with pytest.raises(mb.LimitError, match="ask for 1,553 at most"):
        ClipSource(None, 2000).load()


def test_a_decoder_finds_zeros_after_its_packet():
    """Without them, FFmpeg's MPEG-4 decoder now and then found damage in a sound stream."""
    packet = packet_of(memoryview(b"\xff" * 200)[:100])
    assert ctypes.string_at(packet.buffer_ptr, 164) == b"\xff" * 100 + bytes(64)
