"""A transcode keeps its source's sound, scan, captions, subtitles, time code and light."""

import io
import json
import subprocess
import threading
from fractions import Fraction

import av
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import macroblock as mb
from macroblock.codecs import captions
from macroblock.media.timecode import Timecode
from macroblock.video.clips import cut_clips
from support import checks, clips, ffmpeg, programs

NTSC = Fraction(30000, 1001)
CLIP = clips.moving_clip(count=30)


def transcoded(source, container="mkv", **settings):
    file = io.BytesIO()
    done = mb.transcode(source, file, container=container, preset="fast", threads=1, **settings)
    return done, file.getvalue()


def coded(frames, fps=25, each=lambda _: {}, **settings):
    encoder = mb.Mpeg2Encoder(frames[0].width, frames[0].height, fps, preset="fast", **settings)
    packets = [p for n, frame in enumerate(frames) for p in encoder.encode(frame, **each(n))]
    return checks.joined(packets + encoder.flush())


def flash_and_beep(
    format="mpegts", *, offset=0.0, video=(0, 2), sound=(0, 2), codec="mp2", **muxer_options
):
    """A flash and a beep share the time 1 s. Each track covers its own span of seconds."""
    file = io.BytesIO()
    with av.open(file, "w", format=format, container_options=muxer_options) as output:
        pictures = output.add_stream("mpeg2video", 25, {"bf": "2"}, width=32, height=32)
        track = output.add_stream(codec, 48000, layout="mono")
        times = np.arange(48000 * sound[0], 48000 * sound[1]) / 48000
        beep = np.sin(6000 * times) * (np.abs(times - 1.02) < 0.02)
        samples = av.AudioFrame.from_ndarray(beep[None].astype(np.float32), "fltp", "mono")
        samples.sample_rate, samples.time_base = 48000, Fraction(1, 48000)
        samples.pts = round(48000 * (offset + sound[0]))
        packets = [*track.encode(samples), *track.encode(None)]
        for number in range(round(25 * video[0]), round(25 * video[1])):
            (frame,) = clips.flat_clip(32, 32, 1, level=235 if number == 25 else 16)
            picture = ffmpeg.to_picture(frame)
            picture.pts = number + round(25 * offset)
            packets += pictures.encode(picture)
        packets += pictures.encode(None)
        output.mux(sorted(packets, key=lambda packet: packet.dts * packet.time_base))
    return file.getvalue()


def assert_in_step(output, count):
    flashes = [p.time for p in ffmpeg.pictures(output) if ffmpeg.planes(p)[0].mean() > 128]
    with ffmpeg.opened(output) as container:
        loud = np.concatenate(
            [
                frame.time + np.flatnonzero(np.abs(samples) > 0.3 * peak) / frame.sample_rate
                for frame in container.decode(audio=0)
                for samples in [frame.to_ndarray()[0].astype(float)]
                for peak in [32768 if frame.format.name.startswith("s16") else 1]
            ]
        )
    beeps = loud[np.diff(loud, prepend=-9) > 0.1]
    assert len(flashes) == count
    assert beeps == pytest.approx(flashes, abs=0.03)


@pytest.mark.parametrize("audio_codec", [None, "pcm"])
@pytest.mark.parametrize(
    ("format", "parts"),
    [
        ("vob", [{"sound": (0, 1.6)}] * 3),
        ("vob", [{"sound": (0, 2.4)}] * 3),
        ("mpegts", [{"sound": (0, 1.5)}, {"offset": 500, "sound": (0.6, 2)}]),
        ("mpegts", [{}, {"offset": 11.9, "sound": (0.5, 2)}]),
        ("mpegts", [{"sound": (0, 2.3)}, {"offset": 12.1}]),
        ("mpegts", [{"sound": (0, 14)}, {"offset": 14}]),
        ("mpegts", [{}, {"offset": 1.6, "mpegts_start_pid": "512", "tables_version": "1"}]),
    ],
    ids=["short", "long", "jump", "sound gap", "video gap", "video lost", "new PIDs"],
)
def test_sound_stays_with_its_picture_across_a_join(format, parts, audio_codec):
    source = b"".join(flash_and_beep(format, **part) for part in parts)
    assert sum(1 for _ in mb.read(source)) == 50 * len(parts)
    assert_in_step(transcoded(source, audio_codec=audio_codec)[1], len(parts))


def test_sound_that_begins_long_after_the_picture_is_found():
    late = flash_and_beep("vob", offset=9, video=(-9, 2), sound=(0.5, 2))
    assert_in_step(transcoded(late)[1], 1)


@pytest.mark.parametrize("format", ["mpegts", "matroska", "mov"])
def test_start_and_end_cut_the_sound_too(format):
    source = flash_and_beep(format, offset=4, video=(-4, 4), sound=(-4, 4))
    done, output = transcoded(source, start=4.6, end=5.2, audio_codec="pcm")
    assert done.frames == 15
    assert_in_step(output, 1)
    with ffmpeg.opened(output) as container:
        seconds = sum(frame.samples for frame in container.decode(audio=0)) / 48000
    assert seconds == pytest.approx(0.6, abs=0.03)


def test_the_sounds_codec_rate_and_track_can_be_chosen():
    source = flash_and_beep()
    done, output = transcoded(
        source, "mp4", audio_codec="aac", audio_rate=16000, audio_bitrate=32000, audio_tracks=[0]
    )
    with ffmpeg.opened(output) as container:
        assert (container.streams.audio[0].sample_rate, done.audio) == (16000, ["aac"])
    assert_in_step(output, 1)
    assert transcoded(source, audio_tracks=[])[0].audio == []


def test_g711_goes_into_clips(tmp_path):
    source = tmp_path / "in.nut"
    source.write_bytes(flash_and_beep("nut", codec="pcm_alaw"))
    notes = cut_clips(source, [(0.8, 1.4)], lambda _, suffix: tmp_path / f"clip{suffix}")
    assert notes == ["converted the pcm_alaw audio to pcm_s16le for .mkv"]
    assert_in_step(tmp_path / "clip.mkv", 1)


@pytest.mark.parametrize(
    ("container", "settings", "message"),
    [
        ("mpg", {"audio_codec": "aac"}, "aac, which .mpg cannot hold"),
        ("mpg", {"audio_codec": "copy", "target": "dvd"}, "mp2 audio cannot be copied into a DVD"),
        ("mkv", {"audio_codec": "ac3", "audio_rate": 8000}, "ac3 allows 32000, 44100, 48000"),
        ("mkv", {"audio_codec": "mp2", "audio_bitrate": 1000}, "mp2 cannot code"),
        ("mkv", {"audio_tracks": [1]}, "no audio track 1; the last is 0"),
        ("mpg", {"pulldown": True, "target": "dvd"}, "for film, .* has 25 progressive"),
        ("mkv", {"inverse_telecine": True}, "29.97 or 30 frames a second, and this has 25"),
        ("mkv", {"deinterlace": True, "structure": "frame"}, "deinterlace makes progressive"),
        ("mkv", {"codec": "h264", "target": "dvd"}, "a format of MPEG-2"),
        ("mkv", {"crop": (0, 0, 34, 8)}, "inside the 32x32 picture"),
        ("mkv", {"crop": (1, 0, 8, 8)}, "left must be a multiple of 2"),
    ],
)
def test_an_impossible_combination_is_named(container, settings, message):
    with pytest.raises(mb.SettingError, match=message):
        transcoded(flash_and_beep(), container, **settings)


def test_a_stream_that_states_no_rate_keeps_every_frame():
    source = clips.data_file("cameras/hi3518-no-timing-480p.264")
    times = [frame.time for frame in mb.read(source, start=10)]
    assert times == pytest.approx(np.arange(250, 321) / 25)
    done, _ = transcoded(source, size=(64, 48), fps=10, start=30)
    assert (done.frames, done.duration) == (21, 2.1)


def interlaced(frames, top=True, fps=NTSC):
    return coded(frames, fps, structure="frame", top_field_first=top, qscale=2, gop=6)


FIELDS = clips.moving_clip(count=48)


def woven(top):
    """Frames of which each field comes from its own frame of FIELDS."""
    frames = []
    for first, second in zip(FIELDS[::2], FIELDS[1::2], strict=True):
        planes = [plane.copy() for plane in first.planes]
        for plane, later in zip(planes, second.planes, strict=True):
            plane[int(top) :: 2] = later[int(top) :: 2]
        frames.append(mb.Frame(*planes))
    return frames


@pytest.mark.parametrize(
    "lead",
    [
        lambda: coded(CLIP[:8], Fraction(24000, 1001), pulldown=True),
        lambda: coded(CLIP[:6], NTSC),
        lambda: coded(clips.moving_clip(64, 48, 6), NTSC),
        lambda: interlaced(woven(False)[:6], top=False),
    ],
    ids=["film", "progressive", "small", "bottom first"],
)
def test_the_programme_decides_and_not_its_lead_in(lead):
    done, output = transcoded(lead() + interlaced(woven(True)), "es", qscale=2)
    frames = list(mb.decode(output))
    assert (done.fps, done.width) == (NTSC, 96)
    assert {(frame.interlaced, frame.top_field_first) for frame in frames} == {(True, True)}
    assert checks.psnr(frames[-24:], woven(True)) > 35


def test_fields_of_the_other_order_move_by_a_line():
    source = interlaced(woven(False)[:6], top=False) + interlaced(woven(True))
    done, output = transcoded(source, "es", qscale=1)
    assert done.notes == ["moved the fields of 6 frames by a line, to give all one field order"]
    top_field = next(mb.decode(output)).y[::2].astype(int)
    assert np.abs(top_field - FIELDS[0].y[1::2]).mean() < 2


@pytest.mark.parametrize("top", [True, False])
def test_h264_is_deinterlaced_to_frames_or_to_fields(top):
    source = interlaced(woven(top), top, 25)
    combed = checks.psnr(woven(top), FIELDS[::2])
    for fps, wanted in ((None, FIELDS[::2]), (50, FIELDS)):
        done, output = transcoded(source, codec="h264", qp=10, fps=fps)
        assert done.notes == ["deinterlaced 24 frames"]
        assert checks.psnr(ffmpeg.decode(output), wanted) > combed + 3
    done, _ = transcoded(source, codec="h264", deinterlace=False)
    assert done.notes == ["coded the interlaced fields of 24 frames as progressive"]


def test_another_rate_of_interlaced_video_never_steps_back():
    levels = [clips.flat_clip(32, 32, 1, level=20 + 8 * n)[0] for n in range(24)]
    frames = [mb.Frame(*(plane.copy() for plane in frame.planes)) for frame in levels[::2]]
    for frame, later in zip(frames, levels[1::2], strict=True):
        frame.y[1::2] = later.y[1::2]
    _, output = transcoded(interlaced(frames, fps=25), "es", fps=30, qscale=1)
    fields = [frame.y[parity::2].mean() for frame in mb.decode(output) for parity in (0, 1)]
    assert len(fields) in (28, 30)
    assert np.diff(fields).min() > -9


def test_inverse_telecine_recovers_the_film():
    film = FIELDS[:24]
    fields = [frame for n, frame in enumerate(film) for _ in range(2 + n % 2)]
    frames = [mb.Frame(*(plane.copy() for plane in frame.planes)) for frame in fields[::2]]
    for frame, later in zip(frames, fields[1::2], strict=True):
        for plane, other in zip(frame.planes, later.planes, strict=True):
            plane[1::2] = other[1::2]
    done, output = transcoded(interlaced(frames), inverse_telecine=True, qscale=1)
    assert (done.fps, done.notes) == (NTSC * 4 / 5, ["removed the 3:2 pulldown from 30 frames"])
    assert checks.psnr(ffmpeg.decode(output), film) > 38


def test_a_crop_keeps_its_samples():
    _, output = transcoded(clips.y4m_bytes(CLIP[:2]), crop=(16, 8, 48, 32), qscale=1)
    assert np.abs(ffmpeg.decode(output)[0].y - CLIP[0].y[8:40, 16:64].astype(int)).mean() < 1


def test_the_blanking_of_d10_is_cropped():
    luma = np.full((608, 720), 100, np.uint8)
    luma[:32] = 235
    chroma = np.full((608, 360), 128, np.uint8)
    source = coded([mb.Frame(luma, chroma, chroma)], chroma="422", sample_aspect=(152, 135))
    done, output = transcoded(source, "es", target="dvd")
    (frame,) = mb.decode(output)
    assert (frame.height, frame.y.max(), frame.sample_aspect) == (576, 100, (16, 15))
    assert done.notes == ["cropped D-10's 32 lines of blanking"]


def pair(number):
    return bytes([0xFC, 0x41 + number, 0x20])


def captions_in(source):
    found = (picture.side_data.get("A53_CC") for picture in ffmpeg.pictures(source))
    return [bytes(each) if each else b"" for each in found]


CAPTIONED = coded(CLIP, NTSC, lambda n: {"captions": pair(n) + b"\xfa\0\0"})


@pytest.mark.parametrize(
    "settings", [{}, {"codec": "h264"}, {"bitrate": 300_000, "constant": True}]
)
def test_captions_stay_with_their_frames(settings):
    wanted = [pair(n) + b"\xfa\0\0" for n in range(30)]
    _, output = transcoded(CAPTIONED, "ts", **settings)
    assert captions_in(output) == wanted
    assert captions_in(transcoded(output, start=0.5)[1]) == wanted[15:]
    assert not any(captions_in(transcoded(output, captions=False)[1]))
    assert mb.verify(output).ok


@pytest.mark.parametrize("fps", [15, 25, 60])
def test_captions_survive_another_rate_once_each(fps):
    data = b"".join(captions_in(transcoded(CAPTIONED, fps=fps)[1]))
    constructs = [data[start : start + 3] for start in range(0, len(data), 3)]
    texts = [each for each in constructs if each[0] == 0xFC and each[1:] != b"\x80\x80"]
    assert len(texts) >= 28
    assert texts == [pair(n) for n in range(len(texts))]


def test_a_dvds_captions_are_read():
    block = b"\0\0\1\xb2CC\x01\xf8\x84" + b"\xff\x41\x20\xfe\x80\x80\xff\x42\x20\xfe\x80\x80"
    source = coded(CLIP[:2], NTSC).replace(b"\0\0\1\0", block + b"\0\0\1\0", 1)
    assert captions_in(transcoded(source)[1]) == captions_in(source)


@given(st.binary(max_size=120), st.integers(1, 40))
def test_captions_are_found_in_pieces_of_any_size(noise, size):
    constructs = bytes(byte | 0xF8 for byte in noise[: min(len(noise) // 3, 31) * 3])
    stream = b"\0\0\1\0\0\0\1\xb2" + captions.user_data(constructs) + b"\0\0\1\1"
    finder = captions.CaptionFinder()
    for start in range(0, len(stream), size):
        finder.add(stream[start : start + size])
    assert finder.take(0, len(stream)) == constructs
    finder.add(b"\0\0\1\xb2GA94\x03" + noise + b"\0\0\1\xb2CC\x01\xf8" + noise)
    assert len(finder.take(len(stream), 999)) % 3 == 0


def subtitled():
    file = io.BytesIO()
    with (
        ffmpeg.opened(ffmpeg.container(CLIP)) as source,
        av.open(file, "w", format="matroska") as output,
    ):
        video = output.add_stream_from_template(source.streams.video[0])
        text = output.add_mux_stream("subrip")
        text.metadata["language"] = "fra"
        chapter = {"id": 1, "start": 600, "end": 1200, "time_base": Fraction(1, 1000)}
        output.set_chapters([{**chapter, "metadata": {"title": "Two"}}])
        output.start_encoding()
        cue = av.Packet("<i>Ça</i> va".encode())
        cue.stream, cue.time_base = text, Fraction(1, 1000)
        cue.pts, cue.dts, cue.duration = 600, 600, 300
        output.mux(cue)
        for packet in (packet for packet in source.demux() if packet.size):
            packet.stream = video
            output.mux(packet)
    return file.getvalue()


def cues_in(source):
    with ffmpeg.opened(source) as container:
        (text,) = container.streams.subtitles
        packets = [packet for packet in container.demux(text) if packet.size > 2]
        return text.language, [(float(p.pts * p.time_base), bytes(p)) for p in packets]


def test_subtitles_and_chapters_are_kept_converted_or_told():
    done, output = transcoded(subtitled(), start=0.4)
    assert (done.notes, cues_in(output)) == ([], ("fra", [(0.2, "<i>Ça</i> va".encode())]))
    with ffmpeg.opened(output) as container:
        (chapter,) = container.chapters()
    assert float(chapter["start"] * chapter["time_base"]) == 0.2
    done, output = transcoded(subtitled(), "mp4")
    assert done.notes == ["converted the subrip subtitles to plain text"]
    assert cues_in(transcoded(output)[1]) == ("fra", [(0.6, "Ça va".encode())])
    assert transcoded(subtitled(), "ts")[0].notes == [
        "left out the subrip subtitles: .ts cannot hold them",
        "left out the chapters: only .mkv, .mov and .mp4 hold them",
    ]


def timecode_of(source):
    with ffmpeg.opened(source) as container:
        return container.streams.video[0].metadata["timecode"]


def test_the_time_code_follows_the_start_and_the_rate():
    source = coded(CLIP, NTSC, timecode="09:58:59;20")
    _, whole = transcoded(source, "mov")
    assert timecode_of(whole) == "09:58:59;20"
    assert timecode_of(transcoded(whole, "mp4", codec="h264", start=0.5)[1]) == "09:59:00;07"
    assert timecode_of(transcoded(source, "mov", fps=25)[1]) == "09:58:59:16"
    long = coded(clips.moving_clip(32, 32, 100), timecode="01:00:00:00")
    assert timecode_of(transcoded(long, "mov", start=3.2)[1]) == "01:00:03:05"
    done, _ = transcoded(source, "ts", codec="h264")
    assert done.notes == ["left out the time code: only .mkv, .mov and .mp4 hold it"]


@given(st.integers(0, 24 * 107892 - 1), st.booleans())
def test_a_time_code_counts_its_frames(number, drop_frame):
    label = Timecode.parse(str(Timecode.at(number, NTSC, drop_frame)))
    assert label.number(NTSC) == number
    assert not (drop_frame and label.minutes % 10 and label.seconds == 0 and label.frames < 2)


# These 10-bit codes are BT.2408's grey card (26 nits), its reference white, and 1000 nits.
@pytest.mark.parametrize(
    ("transfer", "name", "codes"), [(16, "PQ", (397, 573, 723)), (18, "HLG", (397, 721, 940))]
)
def test_hdr_is_tone_mapped_or_refused_by_name(transfer, name, codes):
    samples = np.full((48, 96), 512, np.uint16)
    samples[:32] = np.repeat(codes, 32)
    picture = av.VideoFrame(96, 32, "yuv420p10le")
    for plane, rows in zip(
        picture.planes, (samples[:32], samples[32:, :48], samples[32:, :48]), strict=True
    ):
        np.frombuffer(plane, np.uint16).reshape(plane.height, -1)[:, : plane.width] = rows

    def prepare(video):
        context = video.codec_context
        context.color_primaries, context.color_trc, context.colorspace = 9, transfer, 9

    source = ffmpeg.container([picture], prepare=prepare)
    done, output = transcoded(source, qscale=1)
    (frame,) = mb.read(output)
    assert frame.colour == (1, 1, 1)
    assert frame.y[16, [16, 48, 80]].tolist() == pytest.approx([109, 211, 235], abs=3)
    assert done.notes == [
        "reduced the 10-bit samples to 8 bits",
        f"tone-mapped the {name} HDR video to SDR in BT.709",
    ]
    assert next(mb.read(transcoded(source, tone_map=False)[1])).colour == (9, transfer, 9)
    with pytest.raises(mb.UnsupportedError, match=f"{name} HDR video, and dvd allows only SDR"):
        transcoded(source, "es", target="dvd", tone_map=False)


def test_decode_tells_what_it_reduces(cli, tmp_path):
    (tmp_path / "in.y4m").write_bytes(
        b"YUV4MPEG2 W2 H2 C420p10 XCOLORRANGE=FULL\nFRAME\n" + bytes(12)
    )
    notes = json.loads(cli("decode", "in.y4m", "out.y4m", "--json").out)["notes"]
    assert notes == [
        "reduced the 10-bit samples to 8 bits",
        "narrowed the full-range samples to limited range",
    ]


def media_info(path):
    report = subprocess.run(["mediainfo", "--Output=JSON", path], capture_output=True, check=True)
    return json.loads(report.stdout)["media"]["track"]


@programs.needs("dvdauthor")
def test_dvdauthor_takes_a_dvd(cli, monkeypatch, tmp_path):
    (tmp_path / "in.mp4").write_bytes(ffmpeg.container(CLIP, "mp4", "libx264", audio="aac"))
    assert cli("encode", "in.mp4", "disc.mpg", "--target=dvd", "--bitrate=6M").code == 0
    assert cli("verify", "disc.mpg", "--target=dvd").code == 0
    monkeypatch.setenv("VIDEO_FORMAT", "PAL")
    said = subprocess.run(
        ["dvdauthor", "-o", "disc", "-t", "disc.mpg"], capture_output=True, text=True, check=True
    ).stderr
    assert "ac3/2ch,  48khz" in said
    assert "WARN" not in said


@programs.needs("mediainfo")
def test_atsc_is_a_constant_rate_with_ac3_and_captions(cli, tmp_path):
    source = transcoded(flash_and_beep(), "ts", fps=NTSC, end=1.2)[1]
    (tmp_path / "in.ts").write_bytes(source)
    assert cli("encode", "in.ts", "air.ts", "--target=atsc", "--preset=fast").code == 0
    assert cli("verify", "air.ts", "--target=atsc").code == 0
    general, _, audio, *_ = media_info("air.ts")
    assert general["OverallBitRate_Mode"] == "CBR"
    assert float(general["OverallBitRate"]) == pytest.approx(19_392_658, rel=1e-4)
    assert (audio["Format"], audio["SamplingRate"]) == ("AC-3", "48000")
    assert_in_step(tmp_path / "air.ts", 1)
    assert all(captions_in(transcoded(CAPTIONED, "ts", target="atsc", end=0.2)[1]))


@programs.needs("mediainfo")
@pytest.mark.parametrize(("suffix", "tracks"), [("mxf", 8), ("mov", 1)])
def test_xdcam_has_pcm_and_the_sources_time_code(suffix, tracks, cli, tmp_path):
    source = ffmpeg.container(CLIP[:4], audio="aac")
    (tmp_path / "in.mov").write_bytes(transcoded(source, "mov", timecode="10:20:30:04")[1])
    name = f"out.{suffix}"
    assert cli("encode", "in.mov", name, "--target=xdcam-hd422", "--preset=fast").code == 0
    assert cli("verify", name, "--target=xdcam-hd422").code == 0
    info = media_info(name)
    sound = [(t["Format"], t["BitDepth"], t["SamplingRate"]) for t in info if t["@type"] == "Audio"]
    assert sound == [("PCM", "24", "48000")] * tracks
    assert {t["TimeCode_FirstFrame"] for t in info if t["@type"] == "Other"} == {"10:20:30:04"}
    assert info[1]["ChromaSubsampling"] == "4:2:2"


@pytest.mark.parametrize("kind", [mb.Mpeg2Encoder, mb.H264Encoder])
def test_misuse_of_an_encoder_is_named(kind):
    encoder = kind(96, 64)
    frame = mb.Frame(*CLIP[0].planes)
    frame.u = frame.u[:-1]
    with pytest.raises(mb.InputError, match="planes u and v have shapes"):
        encoder.encode(frame)
    errors = []

    def second_thread():
        with pytest.raises(mb.Error, match="another thread is using this encoder") as error:
            encoder.encode(CLIP[0])
        errors.append(error)

    with encoder._exclusive:  # The first thread is held inside its call.
        thread = threading.Thread(target=second_thread)
        thread.start()
        thread.join()
    assert errors
