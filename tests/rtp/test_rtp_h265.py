"""What is H.265's own: its packets, its parameter sets and its description."""

from contextlib import suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st

import macroblock as mb
from macroblock import rtp
from macroblock.codecs import nal
from macroblock.rtp.payloads import FORMATS, SYNTAXES
from macroblock.rtp.wire.packet import RtpPacket
from support import checks, network

H265 = FORMATS["h265"]


def reassembled(payloads_of_frames, sets=()):
    """With no markers and one timestamp, so that only the units tell the frames apart."""
    assembler = H265.assembler(sets)
    payloads = (payload for frame in payloads_of_frames for payload in frame)
    frames = [f for p in payloads for f in assembler.add(RtpPacket(96, False, 0, 0, 1, p))]
    return [frame.data for frame in frames + assembler.flush()]


def test_packets_are_laid_out_as_rfc_7798_says():
    vps, sei = b"\x40\x0bab", b"\xce\x12c"  # layers 1 and 2, temporal ids 3 and 2, and an F bit
    big, middle = b"\x26\x01\x80" + b"x" * 15, b"\x02\x010123456789"
    fragments = [b"\x62\x01\x93" + big[2:10], b"\x62\x01\x53" + big[10:]]
    aggregate = b"\xe0\x0a\0\4" + vps + b"\0\3" + sei
    assert H265.split(nal.annex_b([vps, sei, big, middle]), 13) == [aggregate, *fragments, middle]


bodies = st.binary(max_size=80).map(lambda body: body.replace(b"\0", b"\1"))


@given(st.lists(st.lists(bodies, min_size=1, max_size=4), max_size=4), st.integers(8, 90))
def test_frames_round_trip_at_any_packet_size(frames, size):
    sent = [
        nal.annex_b([b"\x4e\1" + f[0], b"\2\1\x80", *(b"\2\1\1" + b for b in f), b"\x50\1" + f[0]])
        for f in frames
    ]
    cut = [H265.split(frame, size) for frame in sent]
    assert all(len(payload) <= size for frame in cut for payload in frame)
    assert reassembled(cut) == sent


@pytest.mark.parametrize("payload", [b"\2", b"\x62\1", b"\x60\1\0\5\2\1", b"\x64\1abcd"])
def test_a_short_or_foreign_payload_is_malformed(payload):
    with pytest.raises(mb.MalformedError, match="packet 0"):
        reassembled([[payload]])


def test_parameter_sets_go_through_the_description_to_each_key_picture():
    description, pictures = network.pictures_of(network.video("h265"))
    sets = description.parameter_sets
    assert [unit[0] >> 1 for unit in sets] == [32, 33, 34]
    assert "profile-id=1;tier-flag=0;level-id=60;sprop-vps=QAEM" in str(description)
    assert rtp.Description.parse(str(description)).parameter_sets == sets
    bare = [nal.annex_b(u for u in nal.nal_units(p.data) if u not in sets) for p in pictures]
    assert reassembled([H265.split(data, 500) for data in bare], sets) == list(map(bytes, pictures))
    assert [p.key for p in pictures] == [sets[0] in p.data for p in pictures]
    assert sum(p.key for p in pictures) == 3
    with pytest.raises(mb.UnsupportedError, match="interleaved"):
        rtp.Description.parse(str(description).replace("tier-flag=0", "sprop-max-don-diff=2"))
    with pytest.raises(mb.MalformedError, match="sprop-vps is not in base 64"):
        rtp.Description.parse(str(description).replace("QAEM", "QA?M"))


@pytest.mark.parametrize(
    "before_id",
    [b"\1" + b"\1\0\0\3\0" + b"p" * 8, b"\5" + b"p" * 12 + b"\xd0\0" + b"p" * 13],
    ids=["escaped", "sub-layers"],
)
def test_a_new_sps_replaces_only_the_one_with_its_id(before_id):
    zero, one, new_one = (b"\x42\1" + before_id + end for end in (b"\x80a", b"\x40b", b"\x40c"))
    assert H265.headers((one, zero, new_one)).parameter_sets == (zero, new_one)


@pytest.mark.parametrize("codec", SYNTAXES)
@given(st.binary(max_size=60), st.binary(max_size=30), st.sampled_from(b"\x40\x42\x44\x67\x68"))
def test_any_record_packet_or_parameter_set_is_read_or_refused(codec, record, data, header):
    with suppress(mb.MalformedError):
        assert all(nal.Unpacker(SYNTAXES[codec], record).units(data))
    sets = FORMATS[codec].headers((bytes([header, 1]) + data,)).parameter_sets
    assert rtp.Description.parse(str(rtp.Description(codec, parameter_sets=sets))).codec == codec


def test_it_crosses_a_bad_network_and_decodes_as_ffmpeg_does():
    description, pictures = network.pictures_of(network.video("h265"))
    simulation = network.Simulation(description)
    far = simulation.receiver(*network.bad_links(0.1))
    simulation.play(pictures)
    network.assert_intact(far.pictures, pictures)
    assert far.receiver.statistics.repaired
    frames = list(rtp.PictureDecoder("h265").frames(far.pictures))
    checks.assert_same_frames(frames, network.decoded(network.video("h265")))
