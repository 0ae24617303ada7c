"""`encode --codec h264`: containers, and other programs' players."""

import base64
import json
import shutil
import subprocess
from fractions import Fraction

import numpy as np
import pytest

import macroblock as mb
from macroblock.codecs.h264_encoder import seeds_of
from support import browsing, checks, clips, ffmpeg

COUNT = 12
SETTINGS = {"codec": "h264", "qp": 24, "gop": 5}


@pytest.fixture
def frames():
    return clips.moving_clip(200, 120, COUNT)


@pytest.fixture
def written(frames, tmp_path):
    """Writes the frames to a file with a suffix; gives its path, and what it should show."""

    def write(suffix):
        path, packets = tmp_path / f"clip.{suffix}", []
        mb.transcode(
            clips.y4m_bytes(frames, "F30000:1001 A4:3" if suffix != "mp4" else "F30000:1001"),
            path,
            reconstruct=True,
            on_packet=lambda packet, _: packets.append(packet),
            **SETTINGS,
        )
        return path, checks.reconstructions(packets)

    return write


@pytest.mark.parametrize("suffix", ["h264", "264", "mp4", "mkv", "mov", "ts"])
def test_each_container_holds_the_pictures_and_their_times(written, suffix):
    path, shown = written(suffix)
    checks.assert_same_frames(ffmpeg.decode(path), shown)
    with ffmpeg.opened(path) as container:
        video = container.streams.video[0]
        packets = [packet for packet in container.demux(video) if packet.size]
        assert [n for n, packet in enumerate(packets) if packet.is_keyframe] == [0, 5, 10]
        assert video.codec_context.sample_aspect_ratio == (1 if suffix == "mp4" else Fraction(4, 3))
        if "264" not in suffix:
            times = [float((packet.pts - packets[0].pts) * video.time_base) for packet in packets]
            assert times == pytest.approx(np.arange(COUNT) * 1001 / 30000, abs=0.001)


def test_the_command_takes_the_settings_and_reports(cli, frames, tmp_path):
    (tmp_path / "in.y4m").write_bytes(clips.y4m_bytes(frames))
    report = json.loads(cli("encode", "in.y4m", "a.h264", "--qp", 31, "--gop", 1, "--json").out)
    assert (report["codec"], report["frame_count"]) == ("h264", COUNT)
    assert {frame["quantiser"] for frame in report["frames"]} == {31}
    assert 0 <= report["statistics"]["reused_share"] < 1
    flags = ["--codec", "h264", "--bitrate", "200k", "--no-intra-reuse", "--low-delay"]
    assert cli("encode", "in.y4m", "b.mp4", *flags).code == 0
    assert len(ffmpeg.decode(tmp_path / "b.mp4")) == COUNT
    refused = cli("encode", "in.y4m", "c.h264", "--qscale", 3)
    assert (refused.code, "no setting qscale" in refused.err) == (2, True)


def test_an_odd_size_grows_to_even(tmp_path):
    frames = clips.noise_clip(51, 35, 2)
    done = mb.transcode(clips.y4m_bytes(frames), tmp_path / "odd.h264", qp=0, profile="high")
    assert (done.width, done.height) == (52, 36)
    assert np.array_equal(
        ffmpeg.decode(tmp_path / "odd.h264")[0].y[:32, :48], frames[0].y[:32, :48]
    )


def test_seeds_are_the_motion_over_one_frame():
    stream = ffmpeg.encode(clips.moving_clip(160, 112, 6, step=(4, -2)))
    maps = [found for found in mb.macroblocks(stream) if found.picture_type != "I"]
    assert {found.picture_type for found in maps} == {"P", "B"}
    for found in maps:
        assert list(np.median(seeds_of(found), axis=(0, 1))) == pytest.approx([4, -2], abs=0.3)


@pytest.mark.parametrize("size", [None, (80, 56)])
def test_an_mpeg2_source_seeds_the_search_on_request_unless_it_is_scaled(
    size, tmp_path, monkeypatch
):
    stream, seen, encode = ffmpeg.encode(clips.moving_clip(160, 112, 8)), [], mb.H264Encoder.encode

    def watched(self, frame, *, seeds=None, **options):
        seen.append(seeds is not None and seeds.time == frame.time)
        return encode(self, frame, seeds=seeds, **options)

    monkeypatch.setattr(mb.H264Encoder, "encode", watched)
    mb.transcode(stream, tmp_path / "plain.h264", size=size)
    mb.transcode(stream, tmp_path / "seeded.h264", size=size, seed_search=True)
    assert seen == [False] * 8 + [size is None] * 8


@pytest.mark.parametrize("decoder", ["openh264dec", "avdec_h264"])
@pytest.mark.parametrize(("suffix", "demuxer"), [("h264", "identity"), ("mp4", "qtdemux")])
def test_gstreamer_plays_it(written, suffix, demuxer, decoder):
    for element in (demuxer, "h264parse", decoder):
        exists = ["gst-inspect-1.0", "--exists", element]
        if not shutil.which(exists[0]) or subprocess.run(exists).returncode:
            pytest.skip(f"GStreamer with {element} is not installed")
    path, shown = written(suffix)
    pipeline = f"filesrc location={path.name} ! {demuxer} ! h264parse ! {decoder} ! fdsink"
    command = ["gst-launch-1.0", "--quiet", *pipeline.split()]
    done = subprocess.run(command, cwd=path.parent, capture_output=True, check=True, timeout=60)
    assert done.stdout == b"".join(plane.tobytes() for frame in shown for plane in frame.planes)


PLAY = """async (data) => {
    const video = Object.assign(document.createElement("video"), {muted: true});
    video.src = "data:video/mp4;base64," + data;
    document.body.append(video);
    await new Promise((resolve, reject) => {
        video.onended = resolve;
        video.onerror = () => reject(new Error(video.error.message));
        video.play().catch(reject);
    });
    const [width, height] = [video.videoWidth, video.videoHeight];
    const context = new OffscreenCanvas(width, height).getContext("2d");
    context.drawImage(video, 0, 0);
    return [width, height, video.duration, [...context.getImageData(0, 0, width, height).data]];
}"""


def test_chromium_plays_it(written):
    path, shown = written("mp4")
    with browsing.chromium() as browser:
        page = browser.new_page(offline=True)
        *size, seconds, pixels = page.evaluate(PLAY, base64.b64encode(path.read_bytes()).decode())
        browser.close()
    assert (size, seconds) == ([200, 120], pytest.approx(COUNT * 1001 / 30000, abs=0.002))
    last = np.reshape(pixels, (120, 200, 4))[..., :3]
    errors = [np.abs(last - frame.to_rgb()).mean() for frame in shown]
    assert np.argmin(errors) == COUNT - 1
    assert min(errors) < 10
