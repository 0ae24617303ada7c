"""What is passed through, what is encoded, and when each picture is shown."""

import io
from itertools import islice

import pytest

import macroblock as mb
from macroblock import rtp
from macroblock.rtp.video.saving import save
from support import checks, clips, ffmpeg, network

FRAMES = clips.moving_clip(96, 64, 13)


def assert_timed_as_read(source):
    """Decoded again, the pictures give the source's frames at the source's times."""
    description, pictures = network.pictures_of(source)
    got, wanted = (
        list(rtp.PictureDecoder(description.codec).frames(pictures)),
        list(mb.read(source)),
    )
    checks.assert_same_frames(got, wanted)
    times = [frame.time - wanted[0].time for frame in wanted]
    assert [frame.time - got[0].time for frame in got] == pytest.approx(times, abs=2e-3)
    assert [p.due for p in pictures] == sorted(p.due for p in pictures)
    return pictures


@pytest.mark.parametrize(
    ("form", "codec"),
    [(form, "libx264") for form in ("mp4", "matroska", "mpegts", "avi", "h264", "flv")]
    + [(form, "mpeg2video") for form in ("mp4", "matroska", "mpegts", "vob", "mpeg2video")]
    + [(form, "libx265") for form in ("mp4", "matroska", "mpegts", "hevc")]
    + [("mpeg", "mpeg1video")],
)
def test_the_carried_codecs_pass_through_from_any_container(form, codec):
    options = {"bf": "2", "g": "6", "b_strategy": "0"}
    if codec == "libx265":
        options = {"preset": "ultrafast", "x265-params": "log-level=0:bframes=2:keyint=6"}
    source = ffmpeg.container(FRAMES, form, codec, options=options)
    pictures = assert_timed_as_read(source)
    assert pictures[1].time > pictures[2].time
    assert [p.due for p in pictures] == pytest.approx([n / 25 for n in range(13)], abs=2e-3)
    with rtp.Feed(source) as feed:
        assert not feed.encodes and feed.description.fps == 25
        assert feed.description.bitrate == pytest.approx(
            8 * sum(len(p.data) for p in pictures) / 0.52, 0.01
        )


@pytest.mark.parametrize("settings", [{"structure": "field"}, {"pulldown": True, "fps": 23.976}])
def test_fields_and_pulldown_keep_their_times(settings):
    assert len(assert_timed_as_read(checks.joined(checks.encode_packets(FRAMES, **settings)))) == 13


def test_a_capture_that_starts_in_mid_gop_is_sent_from_its_first_key_picture():
    whole = ffmpeg.container(FRAMES * 2, "mpegts", "mpeg2video", options={"g": "13", "qmax": "2"})
    with rtp.Feed(whole[188 * (len(whole) // 188 // 4) :]) as feed:
        pictures = list(feed)
    assert pictures[0].key and len(pictures) == 13
    assert feed.notes[0].startswith("skipped")


def test_h264_keeps_its_field_order_and_its_loop_has_no_gap():
    options = {"bf": "2", "x264-params": "bff=1"}
    with rtp.Feed(ffmpeg.container(FRAMES, "mp4", "libx264", options=options), loop=True) as feed:
        frames = list(rtp.PictureDecoder("h264").frames(islice(feed, 26)))
    assert [frame.time for frame in frames] == pytest.approx([n / 25 for n in range(26)])
    assert all(frame.interlaced and not frame.top_field_first for frame in frames)


@pytest.mark.parametrize("path", clips.data_files("streams/*"))
def test_public_streams_survive_packets(path):
    with rtp.Feed(path) as feed:
        pictures = list(islice(feed, 12))
        simulation = network.Simulation(feed.description, spread=0)
    far = simulation.receiver()
    simulation.play(pictures)
    decoded = (rtp.PictureDecoder("mpeg2").frames(each) for each in (far.pictures, pictures))
    checks.assert_same_frames(*decoded)


@pytest.mark.parametrize(
    ("source", "settings", "codec"),
    [
        (clips.y4m_bytes(FRAMES), {}, "mpeg2"),
        (clips.y4m_bytes(FRAMES), {"codec": "h264", "low_delay": True}, "h264"),
        (ffmpeg.encode(FRAMES), {"codec": "h264"}, "h264"),
        (ffmpeg.encode(FRAMES), {"bitrate": 900_000}, "mpeg2"),
        (FRAMES, {"gop": 4}, "mpeg2"),
    ],
    ids=["y4m", "low-delay", "other-codec", "bitrate", "frames"],
)
def test_anything_else_is_encoded(source, settings, codec):
    with rtp.Feed(source, **settings) as feed:
        assert feed.encodes and feed.description.codec == codec
        frames = list(rtp.PictureDecoder(codec).frames(feed))
    assert checks.psnr(frames, FRAMES) > 35
    assert [frame.time for frame in frames] == pytest.approx([n / 25 for n in range(13)])


@pytest.mark.parametrize("codec", network.CODECS)
def test_with_low_delay_no_stage_holds_a_frame(codec):
    taken, decoder = [], rtp.PictureDecoder(codec)
    camera = (taken.append(frame) or frame for frame in FRAMES)
    for count, picture in enumerate(rtp.Feed(camera, codec=codec, low_delay=True), 1):
        assert len(taken) == count and len(decoder.decode(picture)) == 1


@pytest.mark.parametrize(
    "source", [ffmpeg.encode(FRAMES), clips.y4m_bytes(FRAMES)], ids=["mpeg", "y4m"]
)
def test_a_loop_keeps_its_clock_running(source):
    with rtp.Feed(source, loop=True) as feed:
        times = sorted(picture.time for picture in islice(feed, 39))
    assert times == pytest.approx([n / 25 for n in range(39)])


def test_a_rate_too_low_for_the_encoder_becomes_its_lowest():
    feed = rtp.Feed(FRAMES * 4, bitrate=500_000, low_delay=True)
    feed.steer(1)
    sizes = [len(picture.data) for picture in feed]
    assert len(sizes) == 52 and 8 * 25 * sum(sizes[26:]) / 26 < 50_000


@pytest.mark.parametrize(
    ("source", "settings", "words"),
    [
        (b"", {}, "it is empty"),
        (b"\0\0\1\xb3" + bytes(20), {}, "no frame"),
        ([], {}, "must be a path, bytes, a binary file or Frames"),
        (FRAMES, {"codec": "vp8"}, "one of mpeg2, h264"),
        (FRAMES, {"codec": "h265"}, "only passed through"),
        (FRAMES, {"qp": 3}, "mpeg2 encoder has no setting qp"),
        (io.BytesIO(b"x"), {"loop": True}, "only a regular file"),
    ],
    ids=range(7),
)
def test_what_cannot_be_sent_says_why(source, settings, words):
    with pytest.raises(mb.Error, match=words):
        rtp.Feed(source, **settings)


@pytest.mark.parametrize("codec", network.CARRIED)
@pytest.mark.parametrize("suffix", ["", ".ts", ".mkv", ".mp4", ".y4m"])
def test_pictures_are_saved_with_their_times(codec, suffix, tmp_path):
    _, pictures = network.pictures_of(network.video(codec))
    save(pictures, rtp.Description(codec), tmp_path / f"out{suffix}")
    network.assert_same_video(tmp_path / f"out{suffix}", network.video(codec))
    times = [frame.time for frame in mb.read(tmp_path / f"out{suffix}")]
    assert times == pytest.approx([n / 50 for n in range(30)], abs=2e-3)
