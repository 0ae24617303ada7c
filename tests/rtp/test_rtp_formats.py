"""Packets and payloads: their exact bytes, their round trips, and any bytes at all."""

import re
from contextlib import suppress
from itertools import pairwise

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import macroblock as mb
from macroblock import _core
from macroblock.codecs import nal
from macroblock.rtp.payloads import FORMATS, mpeg
from macroblock.rtp.wire import packet, rtcp
from macroblock.rtp.wire.packet import RtpPacket
from support import checks, clips, ffmpeg, network

u8, u16, u32 = (st.integers(0, 2**bits - 1) for bits in (8, 16, 32))
flags = st.booleans()
blocks = st.builds(rtcp.ReportBlock, u32, u8, st.integers(-(2**23), 2**23 - 1), u32, u32, u32, u32)
sender_infos = st.builds(rtcp.SenderInfo, st.integers(0, 2**64 - 1), u32, u32, u32)
messages = st.one_of(
    st.builds(rtcp.Report, u32, st.lists(blocks, max_size=3).map(tuple), st.none() | sender_infos),
    st.builds(rtcp.Cname, u32, st.text("aé@", max_size=9)),
    st.builds(rtcp.Goodbye, st.lists(u32, max_size=3).map(tuple)),
    st.builds(rtcp.Nack, u32, u32, st.sets(st.integers(0, 99), max_size=9).map(sorted).map(tuple)),
    st.builds(rtcp.PictureLoss, u32, u32),
    st.builds(rtcp.SequenceRange, u32, u16, u16, u8, u16, flags, flags, flags),
    st.builds(rtcp.Ack, u32, u32, u16),
)


def reassembled(codec, payloads_of_frames):
    assembler, frames = FORMATS[codec].assembler(()), []
    for time, payloads in enumerate(payloads_of_frames):
        for n, payload in enumerate(payloads, 1):
            frames += assembler.add(RtpPacket(96, n == len(payloads), 0, time, 1, payload))
    return frames + assembler.flush()


def test_an_rtp_header_is_laid_out_as_rfc_3550_says():
    sent = RtpPacket(96, True, 0x1234, 0x01020304, 0xAABBCCDD, b"video")
    assert sent.pack() == bytes.fromhex("80e0 1234 01020304 aabbccdd") + b"video"
    with_all = bytes.fromhex("b1e0 1234 01020304 aabbccdd 00000007 bede0001 10ff0000")
    assert packet.parse(with_all + b"video\0\0\3") == sent
    repair = packet.as_repair(sent, 97, 5, 6)
    assert repair.pack() == bytes.fromhex("80e1 0005 01020304 00000006 1234") + b"video"
    assert packet.from_repair(repair, 96, sent.ssrc) == sent


@pytest.mark.parametrize(
    "text",
    ["8060", "4060" + "00" * 12, "8f60" + "00" * 12, "9060" + "00" * 12, "a060" + "00" * 12,
     "a060" + "00" * 11 + "09"],
)  # fmt: skip
def test_a_malformed_rtp_packet_is_refused(text):
    with pytest.raises(mb.MalformedError):
        packet.parse(bytes.fromhex(text))


@pytest.mark.parametrize(
    ("message", "text"),
    [
        (rtcp.Nack(1, 2, (65535, 0, 15, 16)), "81cd0004 00000001 00000002 ffff8001 00100000"),
        (rtcp.PictureLoss(1, 2), "81ce0002 00000001 00000002"),
        (rtcp.Cname(1, "ab"), "81ca0003 00000001 01026162 00000000"),
        (rtcp.Goodbye((1,)), "81cb0001 00000001"),
        (
            rtcp.Report(1, (rtcp.ReportBlock(2, 64, -1, 3, 4, 5, 6),)),
            "81c90007 00000001 00000002 40ffffff 00000003 00000004 00000005 00000006",
        ),
        (
            rtcp.SequenceRange(1, 2, 3, 97, 4, True, False, True),
            "80cc0004 00000001 4d424c4b 00020003 05610004",
        ),
        (rtcp.Ack(1, 2, 3), "81cc0004 00000001 4d424c4b 00000002 00030000"),
    ],
)
def test_control_packets_have_their_exact_bytes(message, text):
    assert message.pack() == bytes.fromhex(text)
    assert rtcp.parse(bytes.fromhex(text)) == [message]


def test_unknown_control_packets_are_passed_over_and_a_full_intra_request_is_heard():
    extended_report, padded_goodbye = "80cf0001 00000001", "a1cb0002 00000001 00000004"
    full_intra_request = "84ce0004 00000001 00000000 00000002 07000000"
    found = rtcp.parse(bytes.fromhex(extended_report + full_intra_request + padded_goodbye))
    assert found == [rtcp.PictureLoss(1, 2), rtcp.Goodbye((1,))]


@settings(max_examples=50)
@given(st.lists(messages, min_size=1, max_size=4), st.data())
def test_control_packets_round_trip_and_survive_damage(sent, data):
    packed = bytearray(rtcp.pack(sent))
    assert rtcp.parse(bytes(packed)) == sent
    with pytest.raises(mb.MalformedError, match="RTCP byte"):
        rtcp.parse(bytes(packed[: -data.draw(st.integers(1, 3))]))
    packed[data.draw(st.integers(0, len(packed) - 1))] = data.draw(u8)
    with suppress(mb.MalformedError):
        rtcp.parse(bytes(packed))


def mpeg_streams():
    frames = clips.moving_clip(176, 144, 8, step=(9, 5))
    yield checks.joined(checks.encode_packets(frames, qscale=2, gop=6))
    yield checks.joined(checks.encode_packets(clips.woven(frames), qscale=9, structure="field"))
    yield ffmpeg.encode(frames, "mpeg1video")


@pytest.mark.parametrize("size", [266, 700, 1386])
def test_mpeg_is_cut_at_slices_with_exact_headers(size):
    for stream in mpeg_streams():
        checker = _core.Checker(pictures=True)
        checker.push(stream)
        checker.finish()
        headers = iter([record.headers["picture_header"] for record in checker.take_pictures()])
        cut = [mpeg.split(p.data, size) for p in network.pictures_of(stream)[1]]
        payloads = [payload for frame in cut for payload in frame]
        assert b"".join(payload[4:] for payload in payloads) == stream
        assert b"".join(frame.data for frame in reassembled("mpeg2", cut)) == stream
        in_slice, fields = False, []
        for payload, following in pairwise([*payloads, b"    \0\0\1"]):
            word, data = int.from_bytes(payload[:4]), payload[4:]
            codes = [code[0] for code in re.findall(rb"\0\0\x01(.)", data, re.DOTALL)]
            slices, starts = [c for c in codes if 0 < c < 0xB0], data.startswith(b"\0\0\1")
            assert len(payload) <= size and word & 0xFC00C000 == 0  # MBZ, T, AN and N
            assert starts or not codes
            assert 0xB7 not in codes or len(data) == 4
            assert bool(word & 0x2000) == (0xB3 in codes) == data.startswith(b"\0\0\1\xb3")
            assert bool(word & 0x1000) == bool(slices)
            in_slice = 0 < codes[-1] < 0xB0 if codes else in_slice
            assert bool(word & 0x0800) == (in_slice and following[4:].startswith(b"\0\0\1"))
            if 0 in codes:
                assert codes[0] == 0 or codes[codes.index(0) - 1] == 0xB8
                header = next(headers)
                fields = [
                    header["temporal_reference"],
                    header["picture_coding_type"],
                    header.get("full_pel_backward_vector", 0) << 3
                    | header.get("backward_f_code", 0),
                    header.get("full_pel_forward_vector", 0) << 3 | header.get("forward_f_code", 0),
                ]
            assert [word >> 16, word >> 8 & 7, word >> 4 & 15, word & 15] == fields
        assert next(headers, None) is None


def test_a_picture_header_starts_a_packet_if_no_group_header_is_before_it():
    sequence, picture = b"\0\0\1\xb3" + b"s" * 8, b"\0\0\1\0\0\x0f\xff\xf8\0\0\1\1slice"
    assert [p[4:] for p in mpeg.split(sequence + picture, 300)] == [sequence, picture]


def test_a_key_picture_is_given_the_headers_that_its_stream_has_only_once():
    for codec in network.CODECS:
        first, second = [p.data for p in network.pictures_of(network.video(codec))[1] if p.key][:2]
        bare = second[second.index(b"\0\0\1\xb8" if codec == "mpeg2" else b"\0\0\0\1\x65") :]
        headers = FORMATS[codec].headers(())
        assert [headers.completed(data) for data in (bare, first, bare)] == [bare, first, second]


def test_h264_uses_single_units_stap_a_and_fu_a():
    sps, pps, big, middle = b"\x67abc", b"\x28de", b"\x65\x80" + b"x" * 15, b"\x41\x01234567890"
    payloads = FORMATS["h264"].split(nal.START_CODE.join([b"", sps, pps, big, middle]), 12)
    fragments = [b"\x7c\x85" + big[1:9], b"\x7c\x45" + big[9:]]
    assert payloads == [b"\x78\0\4" + sps + b"\0\3" + pps, *fragments, middle]


nal_bodies = st.binary(max_size=80).map(lambda body: body.replace(b"\0", b"\1"))


@given(st.lists(st.lists(nal_bodies, min_size=1, max_size=4), max_size=4), st.integers(8, 90))
def test_h264_round_trips_at_any_packet_size(frames, size):
    units = [[b"\x06\5" + f[0], b"\x41\x80", *(b"\x41\1" + body for body in f)] for f in frames]
    sent = [nal.START_CODE.join([b"", *frame]) for frame in units]
    cut = [FORMATS["h264"].split(frame, size) for frame in sent]
    assert all(len(payload) <= size for frame in cut for payload in frame)
    assert [frame.data for frame in reassembled("h264", cut)] == sent


telling = [
    b"\0\0\1",
    b"\0",
    b"\xb3",
    b"\xb5\x8f",
    b"\xb7",
    b"\xb8",
    b"\4",
    b"\x78\0\1",
    b"\x7c\x85",
    b"\x60\1\0\2",
    b"\x62\1\x93",
    b"\x42\1",
]
soup = st.lists(st.sampled_from(telling) | st.binary(max_size=5), max_size=12).map(b"".join)


@pytest.mark.parametrize("codec", network.CARRIED)
@given(st.lists(st.tuples(soup, flags, st.integers(0, 1)), max_size=12))
def test_any_payload_is_taken_or_called_malformed(codec, packets):
    form = FORMATS[codec]
    assembler, headers = form.assembler(()), form.headers(())
    for payload, marker, timestamp in packets:
        try:
            frames = assembler.add(RtpPacket(96, marker, 0, timestamp, 1, payload))
            assert all(b"\0\0\1" in frame.data for frame in frames)
            assert all(len(part) <= 20 for part in form.split(headers.completed(payload), 20))
        except mb.MalformedError:
            assembler.lose()
    assert all(frame.data for frame in assembler.flush())


@pytest.mark.parametrize(
    ("codec", "head"), [("mpeg2", bytes(4)), ("h264", b"\x41\1"), ("h265", b"\2\1\1")]
)
def test_an_endless_picture_is_refused(codec, head):
    assembler = FORMATS[codec].assembler(())
    with pytest.raises(mb.MalformedError, match="large"):
        for _ in range(300):
            assembler.add(RtpPacket(96, False, 0, 0, 1, head + b"x" * 60000))
