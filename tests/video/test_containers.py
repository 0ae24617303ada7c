"""Our streams in containers, with their sound, as FFmpeg reads them."""

import io
from fractions import Fraction

import av
import numpy as np
import pytest

import macroblock as mb
from support import checks, clips, ffmpeg

CLIP = clips.moving_clip(count=30)
FORMATS = {"ts": "mpegts", "mpg": "mpeg", "mkv": "matroska", "mov": "mov", "mp4": "mov"}


def sound_of(source):
    """The start in seconds from the first frame, and the samples of the first channel."""
    with ffmpeg.opened(source) as container:
        frames = list(container.decode(audio=0))
    samples = [frame.to_ndarray()[0] for frame in frames]
    return frames[0].time - next(ffmpeg.pictures(source)).time, np.concatenate(samples)


@pytest.mark.parametrize("fps", ["25", "30000/1001", "10"])
@pytest.mark.parametrize("suffix", FORMATS)
def test_every_frame_has_its_time(suffix, fps, tmp_path):
    rate, path = Fraction(fps), tmp_path / f"OUT 100%d: é.{suffix.upper()}"
    source = clips.y4m_bytes(
        clips.moving_clip(320, 240, 30), f"F{rate.numerator}:{rate.denominator}"
    )
    mb.transcode(source, tmp_path / "bare.m2v", preset="fast", qscale=2)
    mb.transcode(source, path, preset="fast", qscale=2)
    checks.assert_same_frames(ffmpeg.decode(path), ffmpeg.decode(tmp_path / "bare.m2v"))
    checks.assert_same_frames(mb.decode(path), ffmpeg.decode(path))
    wanted = pytest.approx(np.arange(30) / float(rate), abs=0.001)
    times = np.array([picture.time for picture in ffmpeg.pictures(path)])
    assert times - times[0] == wanted
    assert [frame.time for frame in mb.decode(path)] == wanted
    with ffmpeg.opened(path) as container:
        assert container.format.name.startswith(FORMATS[suffix])
        assert container.streams.video[0].guessed_rate == rate
        assert sum(packet.is_keyframe for packet in container.demux()) == 3
    if suffix in ("mkv", "mov", "mp4"):
        assert times[0] == 0


@pytest.mark.parametrize("suffix", ["ts", "mkv", "mov"])
def test_pulldown_keeps_its_times(suffix, tmp_path):
    path = tmp_path / f"film.{suffix}"
    mb.transcode(clips.y4m_bytes(CLIP, "F24000:1001"), path, preset="fast", pulldown=True)
    times = [picture.time for picture in ffmpeg.pictures(path)]
    fields = np.round(np.diff(times) * 60000 / 1001).tolist()
    assert sorted(fields[:2]) == [2, 3]
    assert fields == (fields[:2] * 15)[:29]
    again = mb.transcode(path, tmp_path / "again.m2v", preset="fast")
    assert (again.fps, again.frames, again.notes) == (Fraction(24000, 1001), 30, [])


@pytest.mark.parametrize(
    ("source_format", "audio", "suffix"),
    [
        *(("matroska", "ac3", suffix) for suffix in FORMATS),
        ("mpegts", "mp2", "mpg"),
        *(("mp4", "aac", suffix) for suffix in ("ts", "mkv", "mov")),
        *(("mpegts", "aac", suffix) for suffix in ("mkv", "mp4")),
        ("mov", "pcm_s16le", "mkv"),
    ],
)
def test_sound_is_copied_in_step(source_format, audio, suffix, tmp_path):
    source = ffmpeg.container(CLIP, source_format, "mpeg4", audio=audio)
    done = mb.transcode(source, tmp_path / f"out.{suffix}", preset="fast")
    assert (done.audio, done.notes) == ([audio], [])
    (start, samples), (our_start, ours) = sound_of(source), sound_of(tmp_path / f"out.{suffix}")
    # Containers differ in whether they hide an encoder's first samples, so compare at the end.
    assert our_start + len(ours) / 48000 == pytest.approx(start + len(samples) / 48000, abs=0.003)
    assert np.allclose(ours[-40000:], samples[-40000:], atol=0.02)


@pytest.mark.parametrize(
    ("format", "audio", "name"), [("vob", "ac3", "0x80"), ("mpeg", "mp2", "0xc0")]
)
def test_sound_that_begins_past_the_probe_gets_a_note(format, audio, name, tmp_path):
    frames = clips.flat_clip(32, 32, 25)
    silent = ffmpeg.container(frames * 130, format, "mpeg2video")
    with_sound = ffmpeg.container(frames, format, "mpeg2video", audio=audio)
    # FFmpeg also reads the end of a file, to learn its duration.
    ending = ffmpeg.container(
        clips.noise_clip(32, 32, 500), format, "mpeg2video", options={"qmax": "2"}
    )
    notes = mb.transcode(silent + with_sound + ending, tmp_path / "late.ts").notes
    assert f"left out sound that begins too late in the file to be found ({name})" in notes
    assert not any("too late" in note for note in mb.transcode(with_sound, tmp_path / "a.ts").notes)


def test_sound_that_starts_late_stays_late(tmp_path):
    file = io.BytesIO()
    with (
        ffmpeg.opened(ffmpeg.container(CLIP, audio="mp2")) as source,
        av.open(file, "w", format="matroska") as output,
    ):
        copies = [output.add_stream_from_template(stream) for stream in source.streams]
        for packet in (packet for packet in source.demux() if packet.size):
            packet.pts = packet.dts = packet.pts + (7400 if packet.stream_index else 7000)
            packet.stream = copies[packet.stream_index]
            output.mux(packet)
    mb.transcode(file.getvalue(), tmp_path / "out.ts", preset="fast")
    assert sound_of(tmp_path / "out.ts")[0] == pytest.approx(0.39, abs=0.012)


@pytest.mark.parametrize(
    ("audio", "suffix", "converted"),
    [("aac", "mpg", "ac3"), ("pcm_s16le", "ts", "aac"), ("flac", "mov", "aac")],
)
def test_sound_that_cannot_be_copied_is_encoded_in_step(audio, suffix, converted, tmp_path):
    path = tmp_path / f"out.{suffix}"
    done = mb.transcode(ffmpeg.container(CLIP, audio=audio), path, preset="fast")
    assert done.audio == [converted]
    assert done.notes == [f"converted the {audio} audio to {converted} for .{suffix}"]
    start, samples = sound_of(path)
    loud = start + np.flatnonzero(np.abs(samples) > 0.2)[[0, -1]] / 48000
    assert loud == pytest.approx([0, 1.2], abs=0.025)


def test_sound_that_is_left_out_is_told(tmp_path):
    done = mb.transcode(ffmpeg.container(CLIP, audio="mp2"), tmp_path / "out.m2v", preset="fast")
    assert done.audio == []
    assert done.notes == ["left out the mp2 audio: an elementary stream has none"]


class Unseekable(io.BytesIO):
    def seekable(self):
        return False


@pytest.mark.parametrize("container", ["es", *FORMATS])
def test_any_container_can_go_down_a_pipe(container):
    pipe = Unseekable()
    done = mb.transcode(ffmpeg.container(CLIP, audio="ac3"), pipe, container=container, audio=False)
    assert done.notes == []
    assert checks.psnr(ffmpeg.decode(pipe.getvalue()), CLIP) > 30


def test_a_change_of_size_is_scaled_with_bars_and_told(tmp_path):
    wide, tall = clips.flat_clip(96, 64, 3, level=200), clips.flat_clip(32, 64, 3, level=200)
    done = mb.transcode(ffmpeg.encode(wide) + ffmpeg.encode(tall), tmp_path / "out.m2v")
    assert done.notes == [
        "the size changes from 96x64 to 32x64; every frame was scaled to fit 96x64"
    ]
    last = ffmpeg.decode(tmp_path / "out.m2v")[5]
    assert last.y[30, [8, 48, 88]] == pytest.approx([16, 200, 16], abs=3)


def test_size_rate_and_aspect_can_be_set(tmp_path):
    path = tmp_path / "out.m2v"
    done = mb.transcode(clips.y4m_bytes(CLIP), path, size=(48, 48), fps=50, aspect="16:9")
    frames = list(mb.decode(path))
    assert (len(frames), done.duration) == (60, 1.2)
    assert (frames[0].width, frames[0].height, frames[0].sample_aspect) == (48, 48, (16, 9))
    assert frames[0].y[:4].mean() > 60


@pytest.mark.parametrize(
    ("name", "settings", "message"),
    [
        ("out.avi", {}, "cannot be written to .avi"),
        ("out.m2v", {"codec": "vp9"}, "codec is 'vp9'"),
        ("out.m2v", {"crf": 3}, "no setting crf"),
        ("out.m2v", {"size": (0, 4)}, "size is 0x4"),
        ("out.m2v", {"fps": 7.01}, "nearest allowed"),
        ("out.ts", {"qscale": 99}, "99"),
    ],
)
def test_bad_settings_leave_no_file(name, settings, message, tmp_path):
    with pytest.raises(mb.SettingError, match=message):
        mb.transcode(clips.y4m_bytes(CLIP), tmp_path / name, **settings)
    assert not list(tmp_path.iterdir())
