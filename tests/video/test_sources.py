"""The content decides what a source is, and a name is only a name."""

import io
import os
import threading

import av
import pytest

import macroblock as mb
from support import checks, clips, ffmpeg

CLIP = clips.moving_clip()
MAKERS = {
    "m2v": lambda: ffmpeg.encode(CLIP),
    "y4m": lambda: clips.y4m_bytes(CLIP),
    "ts": lambda: ffmpeg.container(CLIP, "mpegts", "mpeg2video"),
    "mkv": lambda: ffmpeg.container(CLIP),
    # Its index comes last, and too far in for FFmpeg to step back from without seeking.
    "mov": lambda: ffmpeg.container(
        clips.noise_clip(count=30), "mov", "libx264", options={"qp": "1"}
    ),
}


@pytest.fixture(scope="module", params=MAKERS)
def video(request):
    data = MAKERS[request.param]()
    return data, ffmpeg.decode(data)


class Trickle:
    """The least that a file can be: it only reads, and few bytes at a time."""

    def __init__(self, data, failure=None):
        self.file, self.failure = io.BytesIO(data), failure

    def read(self, size):
        data = self.file.read(min(size, 97))
        if not data and self.failure:
            raise self.failure
        return data


@pytest.mark.parametrize("wrap", [bytes, bytearray, memoryview, io.BytesIO, Trickle])
def test_bytes_and_files(video, wrap):
    checks.assert_same_frames(mb.read(wrap(video[0])), video[1])


def test_a_file_is_read_from_where_it_stands_and_left_open(video, tmp_path):
    (tmp_path / "file").write_bytes(b"preamble" + video[0])
    with (tmp_path / "file").open("rb", buffering=0) as file:
        file.read(8)
        checks.assert_same_frames(mb.read(file), video[1])
        assert not file.closed


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs named pipes")
def test_a_pipe(video, tmp_path):
    os.mkfifo(tmp_path / "pipe")
    writer = threading.Thread(target=(tmp_path / "pipe").write_bytes, args=[video[0]])
    writer.start()
    checks.assert_same_frames(mb.read(tmp_path / "pipe"), video[1])
    writer.join()


@pytest.mark.parametrize(
    "name", ["CLIP.M2V", "bare", "wrong.mp3", "a b: c.txt", "concat:a|b", "%03d.png", "영상 é.y4m"]
)
def test_a_name_is_only_a_name(video, name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / name).write_bytes(video[0])
    checks.assert_same_frames(mb.read(name), video[1])


def test_a_playlist_opens_no_other_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "other.mkv").write_bytes(ffmpeg.container(CLIP))
    (tmp_path / "list").write_text("ffconcat version 1.0\nfile other.mkv\n")
    with pytest.raises(mb.InputError):
        list(mb.read("list"))


def audio_only():
    file = io.BytesIO()
    with av.open(file, "w", format="wav") as output:
        output.mux(ffmpeg.tone_packets(output, "pcm_s16le", 0.1))
    return file.getvalue()


@pytest.mark.parametrize("reader", ["read", "decode", "macroblocks", "verify"])
@pytest.mark.parametrize(
    ("content", "message"),
    [
        (bytes, "it is empty"),
        (audio_only, "audio but no video"),
        (lambda: b"Dear diary,\n" * 50, "not a video"),
        (lambda: MAKERS["mov"]()[:5000], "cut short or damaged"),
    ],
)
def test_what_is_not_video_says_which(reader, content, message, tmp_path):
    (tmp_path / "clip.m2v").write_bytes(content())
    with pytest.raises(mb.InputError, match=f"clip.m2v: .*{message}"):
        getattr(mb, reader)(tmp_path / "clip.m2v")


def test_a_file_that_ends_before_its_index_does_says_so():
    options = {"movflags": "empty_moov", "frag_duration": "9000000"}  # the index comes first
    data = ffmpeg.container(CLIP, "mov", "mpeg4", muxer_options=options, options={"g": "1"})
    reader = mb.read(data[: len(data) // 2])
    assert 2 < len(list(reader)) < len(CLIP)
    assert "the file is cut short" in reader.notes[-1]
    with pytest.raises(mb.MalformedError):
        list(mb.read(data[: len(data) // 2], strict=True))


def test_unreadable_paths_and_wrong_arguments(tmp_path):
    with pytest.raises(mb.FileError, match="missing: No such file"):
        mb.read(tmp_path / "missing")
    with pytest.raises(OSError, match="directory"):
        mb.read(tmp_path)
    with pytest.raises(mb.SettingError, match="binary mode"):
        mb.read(io.StringIO("text"))
    with pytest.raises(mb.SettingError, match="threads is 0"):
        mb.read(MAKERS["y4m"](), threads=0)
    with pytest.raises(mb.SettingError, match="stream is 1"):
        mb.read(MAKERS["m2v"](), stream=1)
    with pytest.raises(mb.SettingError, match="chroma is '411'"):
        mb.read(MAKERS["y4m"](), chroma="411")


@pytest.mark.parametrize(("kind", "named"), [("y4m", "Y4M"), ("mkv", "ffv1")])
def test_decode_takes_only_our_codecs(kind, named):
    with pytest.raises(mb.UnsupportedError, match=f"{named}, and this needs MPEG-1, MPEG-2"):
        mb.decode(MAKERS[kind]())


@pytest.mark.parametrize(
    ("failure", "raised"),
    [(KeyboardInterrupt(), KeyboardInterrupt), (OSError(5, "Input/output error"), mb.FileError)],
)
def test_a_failed_read_is_not_taken_for_the_end(video, failure, raised):
    with pytest.raises(raised):
        list(mb.read(Trickle(video[0][:-20], failure)))


def test_reading_is_lazy_and_kept_frames_stay_valid():
    data = ffmpeg.encode(clips.noise_clip(count=12)) * 40
    file = io.BytesIO(data)
    with mb.decode(file) as reader:
        kept = next(reader)
        copy = kept.y.copy()
        assert file.tell() < len(data) / 2
        assert reader.progress < 0.5
        assert sum(1 for _ in reader) == 479
    assert (kept.y == copy).all()
