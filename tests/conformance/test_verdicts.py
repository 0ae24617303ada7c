"""What a CI gate relies on: frame numbers, worst cases, captures, multiplexes and targets."""

import io
import json
import random
from pathlib import Path

import av
import pytest

import macroblock as mb
from macroblock.conformance.verify import transport
from support import clips, ffmpeg, handmade, headers

CLIP = clips.moving_clip(count=13)
STREAM = ffmpeg.encode(CLIP)
OPTIONS = {"g": "6", "qmax": "2", "maxrate": "4M", "bufsize": "1M"}
TRANSPORT = ffmpeg.container(CLIP, "mpegts", "mpeg2video", options=OPTIONS)
PACKETS = [TRANSPORT[start : start + 188] for start in range(0, len(TRANSPORT), 188)]
VIDEO_ROWS = [row for row, packet in enumerate(PACKETS) if packet[1:3] in (b"\1\0", b"\x41\0")]


def found(report, prefix):
    return [finding for finding in report.findings if finding.rule.startswith(prefix)]


def with_zero_quantiser(stream, coded_index):
    picture = headers.start_codes(stream, headers.PICTURE)[coded_index][0]
    first_slice = next(at for at, _ in headers.start_codes(stream, 1) if at > picture)
    return headers.with_bits(stream, first_slice, 0, 5, 0)


@pytest.mark.parametrize("compare", [True, False])
@pytest.mark.parametrize("gop", [0, 1], ids=["whole", "late start"])
def test_a_finding_has_the_index_at_which_decode_gives_its_frame(compare, gop):
    stream = STREAM[headers.start_codes(STREAM, headers.SEQUENCE)[gop][0] :]
    # Each is a B frame: the second of the stream, or one after two that cannot be decoded.
    coded_index = (3, 4)[gop]
    broken = with_zero_quantiser(stream, coded_index)
    (finding,) = found(mb.verify(broken, ffmpeg=compare), "macroblock.")
    ((index, frame),) = [each for each in enumerate(mb.decode(broken)) if each[1].damaged]
    assert (finding.coded_index, finding.picture) == (coded_index, coded_index)
    assert (finding.display_index, finding.time) == (index, frame.time)
    assert f"frame {index}, {frame.time:.3f} s, coded frame {coded_index}, byte" in str(finding)


def test_a_capture_that_starts_before_its_first_sequence_header_is_numbered_alike():
    late = [packet for row, packet in enumerate(PACKETS) if row not in VIDEO_ROWS[:3]]
    report = mb.verify(b"".join(late[:-2]))
    (cut,) = found(report, "stream.cut-short")
    assert cut.display_index == report.frames - 1 and cut.coded_index == 6


def test_a_picture_must_fit_the_buffer_where_no_rate_is_stated_and_the_worst_is_told():
    stream = ffmpeg.encode(CLIP[:6] + clips.moving_clip(count=20)[::3], g=1, qmin=1, qmax=1)
    for offset, _ in headers.start_codes(stream, headers.SEQUENCE):
        stream = headers.with_bits(stream, offset, 51, 10, 1)
    assert headers.sequence(stream).bit_rate == 400 * 0x3FFFF
    starts = [offset for offset, _ in headers.start_codes(stream, headers.SEQUENCE)]
    sizes = [
        8 * (end - start) for start, end in zip(starts, [*starts[1:], len(stream)], strict=True)
    ]
    (finding,) = found(mb.verify(stream), "buffer.picture-size")
    assert (finding.count, finding.found) == (len(sizes), f"{sizes[0]} bits")
    assert finding.worst.found == f"{max(sizes)} bits"
    assert finding.worst.display_index == sizes.index(max(sizes))
    assert f"worst: found {max(sizes)} bits" in str(finding)


def test_a_cut_end_is_a_warning_in_a_capture(cli):
    Path("cut.m2v").write_bytes(STREAM[:-40])
    Path("cut.ts").write_bytes(b"".join(PACKETS[:-2]))
    runs = ["cut.m2v", "cut.m2v --capture", "cut.ts", "cut.ts --no-capture"]
    assert [cli("verify", *run.split()).code for run in runs] == [1, 0, 0, 1]
    assert "warning  stream.cut-short" in cli("verify", "cut.ts").out
    assert not mb.verify("cut.ts", promote="stream.cut-short").ok
    assert not mb.verify(with_zero_quantiser(STREAM, 2)[:-40], capture=True).ok


def test_a_stream_does_not_fail_for_what_ffmpeg_decodes_wrongly():
    report = mb.verify(handmade.SATURATING)
    assert (report.findings, report.frames, report.identical_frames) == ([], 3, 2)
    assert "1 frame not compared: FFmpeg does not clip" in report.notes[0]
    report = mb.verify(handmade.D_PICTURES)
    assert (report.findings, report.frames, report.identical_frames) == ([], 3, 0)
    assert report.notes == ["3 frames not compared: FFmpeg does not decode D pictures"]


@pytest.mark.parametrize("framing", ["{}", "abcd{}", "{}0123456789abcdef"])
@pytest.mark.parametrize("block_bytes", [1000, 2**20])
def test_lost_transport_packets_have_their_pid_and_time(monkeypatch, framing, block_bytes):
    monkeypatch.setattr(transport, "_BLOCK_BYTES", block_bytes)
    before, after = (part.encode() for part in framing.split("{}"))

    def scanned(packets):
        file = io.BytesIO(b"".join(before + packet + after for packet in packets))
        return transport.check_transport(file, 0x100, origin)

    with ffmpeg.opened(TRANSPORT) as container:
        origin = container.streams.video[0].start_time / 90_000
    starts = [VIDEO_ROWS.index(row) for row in VIDEO_ROWS if PACKETS[row][1] & 0x40]
    lost = [VIDEO_ROWS[starts[2] + 1], *VIDEO_ROWS[starts[6] + 1 : starts[6] + 4]]
    (finding,) = scanned([packet for row, packet in enumerate(PACKETS) if row not in lost])
    assert "PID 0x100, which is this video" in finding.message and finding.count == 2
    assert "1 packet before" in finding.found and "3 packets before" in finding.worst.found
    assert (finding.time, finding.worst.time) == pytest.approx((2 / 25, 6 / 25))
    # A packet may be sent twice.
    assert scanned(PACKETS) == scanned([*PACKETS[:10], *PACKETS[9:]]) == []


def test_stray_bytes_and_corrupt_packets_are_reported_by_verify():
    row = VIDEO_ROWS[20]
    corrupt = PACKETS[row][:1] + bytes([PACKETS[row][1] | 0x80]) + PACKETS[row][2:]
    packets = [*PACKETS[:10], b"stray bytes", *PACKETS[10:row], corrupt, *PACKETS[row + 1 :]]
    sync, marked = found(mb.verify(b"".join(packets), ffmpeg=False), "transport.")
    assert (sync.rule, marked.rule) == ("transport.sync", "transport.corrupt-packets")
    assert "byte 1,880 of" in sync.found and f"byte {188 * row + 11:,} of" in marked.found


def test_any_bytes_can_be_scanned_as_transport_packets(monkeypatch):
    monkeypatch.setattr(transport, "_BLOCK_BYTES", 2000)
    chance = random.Random(1)
    reported = 0
    for _ in range(100):
        data = bytearray(TRANSPORT[: chance.randrange(8000)])
        for _ in range(chance.randrange(30)):
            at = 188 * chance.randrange(40) + chance.randrange(20)
            data[at : at + chance.choice([1, 1, 1, 2])] = chance.randbytes(1)
        reported += bool(transport.check_transport(io.BytesIO(data), 0x100, 0))
    assert reported > 50


def test_a_multiplex_lists_its_other_video_streams_and_one_flag_checks_them_all(cli):
    with av.open("two.ts", "w") as output:
        sources = [av.open(io.BytesIO(data)) for data in (STREAM, with_zero_quantiser(STREAM, 2))]
        videos = [output.add_stream_from_template(each.streams[0]) for each in sources]
        for source, video in zip(sources, videos, strict=True):
            for number, packet in enumerate(p for p in source.demux() if p.size):
                packet.stream = video
                packet.pts = packet.dts = round(number / 25 / packet.time_base)
                output.mux(packet)
    first = cli("verify", "two.ts")
    assert first.code == 0 and "other video streams: 1 (mpeg2video, 96x64, PID 0x101)" in first.out
    both = cli("verify", "two.ts", "--all-streams")
    assert both.code == 1 and "other video" not in both.out
    assert "two.ts (stream 0): ok" in both.out and "two.ts (stream 1): FAILED" in both.out
    reports = json.loads(cli("verify", "two.ts", "--all-streams", "--json").out)["reports"]
    assert [(r["stream"], r["other_streams"][0]["pid"]) for r in reports] == [(0, 257), (1, 256)]


def encoded(width, height, fps, frames=1, **settings):
    encoder = mb.Mpeg2Encoder(width, height, fps, preset="fast", **settings)
    (frame,) = clips.flat_clip(width, height, 1)
    packets = [packet for _ in range(frames) for packet in encoder.encode(frame)]
    return b"".join(map(bytes, packets + encoder.flush()))


@pytest.mark.parametrize(
    ("target", "picture", "settings"),
    [
        # The last GOP of each has leading B frames, and as many others as `gop` allows.
        ("dvd", (352, 288, 25), {"frames": 30, "gop": 15}),
        ("dvd", (352, 480, "24000/1001"), {"frames": 28, "gop": 14}),
        ("xdcam-hd422", (1280, 720, 25), {"frames": 24, "gop": 12}),
        ("atsc", (640, 480, 60), {"frames": 4, "bitrate": 10**6, "constant": True}),
    ],
)
def test_what_we_encode_for_a_target_keeps_to_it(target, picture, settings):
    stream = encoded(*picture, target=target, **settings)
    assert mb.verify(stream, ffmpeg=False, target=target).findings == []


_DVD = {"width": 352, "height": 288, "fps": 25, "sample_aspect": "12/11", "max_bitrate": 9_800_000}
_ATSC = {"width": 640, "height": 480, "fps": 30, "bitrate": 10**6, "constant": True}
_XDCAM = {"width": 1280, "height": 720, "fps": 50, "chroma": "422", "max_bitrate": 40_000_000}


@pytest.mark.parametrize(
    ("target", "settings", "rules"),
    [
        ("dvd", _DVD | {"frames": 15, "gop": 15}, ""),
        ("dvd", _DVD | {"frames": 16, "gop": 16}, "gop"),
        ("dvd", _DVD | {"width": 368}, "size"),
        ("dvd", _DVD | {"fps": 24}, "frame-rate"),
        ("dvd", _DVD | {"sample_aspect": "16/11"}, "aspect"),
        ("dvd", _DVD | {"chroma": "422", "buffer_size": 10**6}, "chroma codec"),
        ("dvd", _DVD | {"max_bitrate": 9_800_400}, "bit-rate"),
        ("dvd", _DVD | {"buffer_size": 2 * 10**6}, "codec buffer"),
        ("dvd", _DVD | {"frames": 5, "b_frames": 3}, "b-frames"),
        ("dvd", _DVD | {"low_delay": True}, "low-delay"),
        ("atsc", _ATSC, "buffer"),
        ("xdcam-hd422", _XDCAM | {"buffer_size": 10**7}, "bit-rate"),
    ],
)
def test_each_limit_of_a_target_is_held(target, settings, rules):
    report = mb.verify(encoded(**settings), ffmpeg=False, target=target)
    assert [f.rule.removeprefix("target.") for f in found(report, "target.")] == rules.split()


def test_a_target_takes_no_other_codec(cli):
    Path("other").write_bytes(ffmpeg.container(CLIP[:2], "matroska", "mpeg4"))
    outcome = cli("verify", "other", "--target", "dvd")
    assert outcome.code == 1 and "found mpeg4; allowed mpeg2video" in outcome.out
    with pytest.raises(mb.SettingError, match="target"):
        mb.verify(STREAM, target="vcd")
