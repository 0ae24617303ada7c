"""What real senders do that the RFCs do not lead one to expect."""

from dataclasses import replace
from random import Random

import pytest
from hypothesis import given
from hypothesis import strategies as st

from macroblock import rtp
from macroblock.codecs import nal
from macroblock.rtp.payloads import FORMATS
from macroblock.rtp.session import jitter_buffer
from macroblock.rtp.wire import rtcp
from macroblock.rtp.wire.packet import RtpPacket, as_repair
from support import network
from support.network import CODECS, assert_intact

ORIGIN = ("camera", 6000)


def clip(codec):
    return network.pictures_of(network.video(codec))[1]


def packets_of(codec, size=600):
    form, packets = FORMATS[codec], []
    for picture in clip(codec):
        payloads, time = form.split(picture.data, size), round(90000 * picture.time)
        for n, payload in enumerate(payloads, 1):
            last = n == len(payloads)
            packets.append(
                RtpPacket(form.payload_type, last, 1000 + len(packets), time, 7, payload)
            )
    return packets


def renumbered(packets, first=0):
    return [p._replace(sequence=(first + n) & 0xFFFF) for n, p in enumerate(packets)]


def received(codec, packets, **described):
    """The pictures and the counts, of packets that come 4 ms apart."""
    receiver = rtp.Receiver(rtp.Description(codec, **({"nack": False, "fps": 50} | described)))
    for n, packet in enumerate(packets):
        receiver.receive_media(
            packet if isinstance(packet, bytes) else packet.pack(), ORIGIN, n / 250
        )
        receiver.poll(n / 250)
    receiver.finish(len(packets) / 250)
    return receiver.take(), receiver.statistics


@pytest.mark.parametrize("header", ["type-0", "zeros", "random"])
def test_only_the_t_bit_of_an_mpeg_payload_header_is_trusted(header):
    random = Random(1)

    def altered(packet):
        word = int.from_bytes(packet.payload[:4])
        word = {"type-0": word & ~0x700, "zeros": 0, "random": random.getrandbits(26)}[header]
        return packet._replace(payload=word.to_bytes(4) + packet.payload[4:])

    assert_intact(received("mpeg2", list(map(altered, packets_of("mpeg2"))))[0], clip("mpeg2"))


@pytest.mark.parametrize(
    "extension", ["00000000", "00000001 000fffff", "40000000 02000001 b5700000"]
)
def test_the_mpeg2_header_extension_is_passed_over(extension):
    packets = [
        p._replace(payload=b"\4" + p.payload[1:4] + bytes.fromhex(extension) + p.payload[4:])
        for p in packets_of("mpeg2")
    ]
    assert_intact(received("mpeg2", packets)[0], clip("mpeg2"))


@pytest.mark.parametrize("size", [37, 1400, 60000])
def test_mpeg_cut_anywhere_under_one_timestamp_gives_every_picture(size):
    stream = network.video("mpeg2")
    parts = [bytes(4) + stream[at : at + size] for at in range(0, len(stream), size)]
    packets = renumbered([RtpPacket(32, True, 0, 5, 7, part) for part in parts])
    assert_intact(received("mpeg2", packets)[0], clip("mpeg2"))


def test_h264_with_one_timestamp_and_no_marker_gives_every_picture():
    pictures, _ = received(
        "h264", [p._replace(timestamp=5, marker=False) for p in packets_of("h264")]
    )
    assert [p.data for p in pictures] == [p.data for p in clip("h264")]
    assert [p.time for p in pictures] == pytest.approx([n / 50 for n in range(30)])


def unit_packets(is_marked, payload_type=96, without=()):
    """Each NAL unit in a packet of its own, with an SEI before every picture."""
    packets, wanted = [], []
    for picture in clip("h264"):
        units = nal.nal_units(picture.data)
        units.insert(2 * picture.key, b"\6\5\1x\x80")
        wanted.append(replace(picture, data=nal.START_CODE.join([b"", *units])))
        for unit in units:
            marker, time = unit is units[-1] or is_marked(unit), round(90000 * picture.time)
            packets += [RtpPacket(payload_type, marker, 0, time, 7, unit)] * (
                unit[0] & 31 not in without
            )
    return renumbered(packets), wanted


def test_a_marker_on_an_sei_and_h264_on_payload_type_35_are_accepted():
    packets, wanted = unit_packets(lambda unit: unit[0] == 6, payload_type=35)
    assert_intact(received("h264", packets, payload_type=35)[0], wanted)


def test_a_marker_on_every_slice_is_soon_distrusted():
    packets, wanted = unit_packets(lambda unit: True)
    pictures, _ = received("h264", packets)
    assert [p.data for p in pictures[2:]] == [p.data for p in wanted[1:]]


def test_parameter_sets_from_the_description_go_before_each_key_picture():
    packets, wanted = unit_packets(lambda unit: False, without=(7, 8))
    sets = tuple(nal.nal_units(wanted[0].data)[:2])
    assert_intact(received("h264", packets, parameter_sets=sets)[0], wanted)


@pytest.mark.parametrize("codec", CODECS)
def test_sequence_numbers_and_timestamps_wrap(codec):
    packets = renumbered(packets_of(codec), 65500)
    packets = [p._replace(timestamp=(p.timestamp - 9000) % 2**32) for p in packets]
    packets[35:38] = packets[35:38][::-1]
    pictures, counts = received(codec, packets)
    assert_intact(pictures, clip(codec))
    assert not counts.restarts


@pytest.mark.parametrize("codec", CODECS)
@pytest.mark.parametrize(
    ("jump", "ssrc"),
    [(-1, 7), (-2, 7), (-50, 7), (-200, 7), (-20000, 7), (9000, 7), (0, 8), (99, 8)],
)
def test_after_a_jump_or_a_new_ssrc_no_picture_is_lost(codec, jump, ssrc):
    packets = packets_of(codec)
    again = [p._replace(ssrc=ssrc, timestamp=p.timestamp + 10**9) for p in packets]
    again = renumbered(again, packets[-1].sequence + 1 + jump)
    pictures, counts = received(codec, packets + again)
    assert [p.data for p in pictures] == [p.data for p in clip(codec)] * 2
    assert sorted(p.time for p in pictures) == pytest.approx([n / 50 for n in range(60)], abs=1e-4)
    assert (counts.restarts, counts.lost, counts.damaged) == (1, 0, 0)


def test_a_long_gap_is_a_loss_and_a_lone_wild_number_is_nothing():
    packets = packets_of("h264")
    wild = packets[60]._replace(sequence=3000)
    again = [p._replace(timestamp=p.timestamp + 90000) for p in packets]
    again = renumbered(again, packets[-1].sequence + 501)
    pictures, counts = received("h264", [*packets[:60], wild, *packets[60:], *again])
    assert [p.data for p in pictures] == [p.data for p in clip("h264")] * 2
    assert (counts.restarts, counts.lost, counts.foreign) == (0, 500, 1)


def test_a_second_sender_cannot_take_over_from_one_that_is_speaking():
    packets = packets_of("mpeg2")
    rival = [p._replace(ssrc=8, payload=p.payload[::-1]) for p in packets]
    mixed = [p for n in range(0, len(packets), 8) for p in rival[n - 8 : n] + packets[n : n + 8]]
    pictures, counts = received("mpeg2", mixed)
    assert_intact(pictures, clip("mpeg2"))
    assert counts.foreign == len(mixed) - len(packets)


@pytest.mark.parametrize("form", ["rfc4588", "original"])
def test_both_forms_of_retransmission_are_accepted(form):
    packets = packets_of("h264")
    late = [packets.pop(n) for n in (90, 40, 0)]
    packets[100:100] = (
        [as_repair(p, 97, n, 99) for n, p in enumerate(late)] if form == "rfc4588" else late
    )
    pictures, counts = received("h264", packets, nack=True)
    assert_intact(pictures, clip("h264"))
    assert counts.packets == len(packets)


def test_malformed_packets_are_counted_and_dropped():
    packets = packets_of("h264")
    packets[50:50] = [b"", b"hello", b"\xff" * 40, packets[0]._replace(payload_type=0)]
    pictures, counts = received("h264", packets)
    assert_intact(pictures, clip("h264"))
    assert (counts.malformed, counts.foreign) == (3, 1)
    assert counts.first_fault == "an RTP packet has 0 bytes, fewer than its header"


@pytest.mark.parametrize("codec", CODECS)
def test_whichever_packet_is_lost_a_picture_called_whole_is_whole(codec):
    packets, wanted = packets_of(codec, 1400), {round(p.time, 3): p.data for p in clip(codec)}
    for lost in range(15, len(packets) - 1):
        pictures, counts = received(codec, packets[:lost] + packets[lost + 1 :])
        assert len(pictures) >= 29 and counts.lost == 1
        assert all(p.damaged or p.data == wanted[round(p.time, 3)] for p in pictures), lost


def test_answers_go_to_where_packets_came_from():
    receiver, packets = rtp.Receiver(rtp.Description("mpeg2")), packets_of("mpeg2")
    receiver.receive_media(packets[0].pack(), ORIGIN, 0)
    assert {(d.address, d.control) for d in receiver.poll(0.9)} == {(("camera", 6001), True)}
    for ssrc, port in ((7, 4321), (8, 9999)):
        report = rtcp.Report(ssrc, (), rtcp.SenderInfo(1 << 40, 0, 0, 0))
        receiver.receive_control(report.pack(), ("camera", port), 1)
    (answer,) = receiver.poll(3)
    assert answer.address == ("camera", 4321)
    assert rtcp.parse(answer.data)[0].blocks[0][-2:] == (1 << 24, 2 * 65536)


def test_a_plain_senders_goodbye_waits_for_the_packets_that_it_overtook():
    receiver, packets = rtp.Receiver(rtp.Description("h264", nack=False)), packets_of("h264")
    for packet in packets[:-3]:
        receiver.receive_media(packet.pack(), ORIGIN, 0)
    receiver.receive_control(rtcp.Goodbye((8,)).pack(), ORIGIN, 0.1)
    receiver.poll(1)
    receiver.receive_control(rtcp.Goodbye((7,)).pack(), ORIGIN, 1)
    for packet in packets[-3:]:
        receiver.poll(1.1)
        receiver.receive_media(packet.pack(), ORIGIN, 1.1)
    assert not receiver.finished
    receiver.poll(1.3)
    assert receiver.finished
    assert_intact(receiver.take(), clip("h264"))


def test_the_reorder_buffer_is_bounded_whatever_the_deadline():
    receiver = rtp.Receiver(rtp.Description("h264"), latency=1000)
    for number in [0, *range(2, jitter_buffer.MAX_PACKETS + 3)]:
        packet = RtpPacket(96, True, number, number, 7, b"\x78\0\2\x67\1\0\2\x65\x80")
        receiver.receive_media(packet.pack(), ORIGIN, 0)
    assert len(receiver.take()) == jitter_buffer.MAX_PACKETS + 2


near = st.sampled_from([0, 1, 2, 3, 5, 9, 300, 301, 302, 4000, 4001, 4002, 65535])
ssrcs = st.sampled_from([7, 7, 8])
payloads = st.sampled_from(
    [b"", b"\0\1\x65\x80", b"\x67\1", b"\x65\x80", b"\x7c\x85\x80", b"\x78\0"]
)
media = st.builds(
    RtpPacket, st.sampled_from([96, 96, 97]), st.booleans(), near, near, ssrcs, payloads
)
spans = st.builds(rtcp.SequenceRange, ssrcs, near, near, st.just(97), near, *[st.booleans()] * 3)
arrivals = media | media | spans | st.builds(rtcp.Goodbye, st.tuples(ssrcs))


@given(st.lists(st.tuples(arrivals, st.sampled_from([0, 0, 0.02, 0.3])), max_size=30))
def test_no_order_of_packets_breaks_a_receiver_or_makes_it_spin(events):
    receiver, now = rtp.Receiver(rtp.Description("h264"), random=Random(0)), 0.0
    for item, pause in events:
        now += pause
        take = receiver.receive_media if isinstance(item, RtpPacket) else receiver.receive_control
        take(item.pack(), ORIGIN, now)
        assert all(rtcp.parse(answer.data) for answer in receiver.poll(now))
        for _ in range(2):
            receiver.poll(now)
        assert receiver.deadline > now
    receiver.finish(now)
    assert len(receiver.take()) == receiver.statistics.pictures
