"""Sound's payloads are read as the packets show them to be, whatever the description says."""

import struct
from contextlib import suppress
from random import Random

import pytest

import macroblock as mb
from macroblock.rtp.payloads import audio
from macroblock.rtp.wire.packet import RtpPacket
from support.scripted_camera import tone, with_adts, with_au_header

MONO = audio.AudioFormat("aac", 16000, 1, bytes.fromhex("1408"))


def packets_of(payloads, payload_type=97):
    return [RtpPacket(payload_type, True, n, 1024 * n, 1, data) for n, data in enumerate(payloads)]


def claim(encoding="MPEG4-GENERIC", payload_type=97, rate=16000, channels=1, **parameters):
    return audio.Claim(payload_type, encoding, rate, channels, parameters)


def with_latm_length(frame):
    return b"\xff" * (len(frame) // 255) + bytes([len(frame) % 255]) + frame


@pytest.mark.parametrize(
    "wrap",
    [with_au_header, with_adts, lambda frame: with_au_header(with_adts(frame)), with_latm_length],
    ids=["AU headers", "ADTS", "ADTS in AU headers", "LATM"],
)
@pytest.mark.parametrize(
    "described",
    [
        claim(config="1408"),
        claim(),
        claim(channels=2),
        claim(config="1410"),
        claim(config="zz", sizelength="6", indexlength="2"),
        claim("MP4A-LATM", config="400028103fc0"),
    ],
    ids=["right", "no config", "no config, stereo", "wrong channels", "junk", "LATM"],
)
def test_aac_is_read_in_any_framing_under_any_description(wrap, described):
    frames = tone("aac", 16000, 1)
    packets = packets_of(map(wrap, frames))
    depacketiser = audio.identify(described, packets[:3])
    assert depacketiser.format == MONO
    assert [frame for packet in packets for frame in depacketiser.add(packet)] == frames


def test_a_missing_config_takes_its_channels_from_the_frames():
    packets = packets_of(map(with_au_header, tone("aac", 16000, 1, "stereo")))
    assert audio.identify(claim(), packets[:1]).format.config.hex() == "1410"


def test_aac_frames_may_share_a_packet_or_span_two():
    first, second, third = tone("aac", 16000, 1)[1:4]
    shared = struct.pack(">HHH", 32, len(first) << 3, len(second) << 3) + first + second
    header = with_au_header(third)[:4]
    packets = [
        RtpPacket(97, True, 0, 0, 1, shared),
        RtpPacket(97, False, 1, 2048, 1, header + third[:9]),
        RtpPacket(97, True, 2, 2048, 1, header + third[9:]),
    ]
    depacketiser = audio.identify(claim(config="1408"), packets)
    assert [depacketiser.add(packet) for packet in packets] == [[first, second], [], [third]]


@pytest.mark.parametrize(
    ("described", "sent_type", "silence", "codec"),
    [
        (claim(payload_type=0, channels=2, config="1408"), 0, 0xFF, "pcm_mulaw"),
        (claim("PCMU", 8, 8000), 8, 0xD5, "pcm_alaw"),
        (claim("PCMU", 8, 8000), 8, 0xFF, "pcm_mulaw"),
        (claim("PCMU", 0, 8000), 8, 0xD5, "pcm_alaw"),
    ],
    ids=["Anpviz", "the number is right", "the name is right", "another type is sent"],
)
def test_misdescribed_g711_is_recognised(described, sent_type, silence, codec):
    found = audio.identify(described, packets_of([bytes([silence]) * 160] * 3, sent_type))
    assert (found.format, found.clock_rate) == (audio.AudioFormat(codec, 8000, 1), 8000)


def test_sound_that_cannot_be_read_says_why():
    with pytest.raises(mb.UnsupportedError, match="G729"):
        audio.identify(claim("G729"), packets_of([b"1234567890"]))
    with pytest.raises(mb.MalformedError, match="no known framing"):
        audio.identify(claim(), packets_of(tone("aac", 16000, 1)[:3]))


@pytest.mark.parametrize("seed", range(10))
def test_damaged_sound_gives_frames_or_our_own_error(seed):
    random = Random(seed)
    for _ in range(200):
        wrap = random.choice([with_au_header, with_adts, with_latm_length])
        payloads = [bytearray(wrap(frame)) for frame in tone("aac", 16000, 1)[:4]]
        for payload in random.sample(payloads, random.randrange(3)):
            payload[random.randrange(8)] = random.randrange(256)
            del payload[random.randrange(1, 2 * len(payload)) :]
        described = claim(
            random.choice(["MPEG4-GENERIC", "MP4A-LATM", "OPUS", "MPA", "L16", "G726-32"]),
            rate=random.choice([1, 16000, 90000]),
            config=random.randbytes(random.randrange(5)).hex(),
            sizelength=str(random.randrange(20)),
        )
        packets = packets_of(map(bytes, payloads))
        with suppress(mb.InputError):
            depacketiser = audio.identify(described, packets[:3])
            assert depacketiser.format.rate >= 4000
            assert all(depacketiser.add(packets[3]))
