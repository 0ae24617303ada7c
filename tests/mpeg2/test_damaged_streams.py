"""Whole streams with bits flipped or the end cut off: the public ones, and our own suite's."""

import os
import zlib
from contextlib import suppress
from itertools import islice
from random import Random

import pytest

import macroblock as mb
from macroblock import _core
from macroblock.containers.video_track import VideoTrack
from support import clips, headers

ROUNDS = int(os.environ.get("MACROBLOCK_DAMAGE_ROUNDS", "2"))
PUBLIC = clips.data_files("streams/*")
OWN = [pytest.param(p, id=p.name) for p in sorted(clips.ROOT.glob("conformance/streams/*"))]


def elementary(path):
    """From its first sequence header, and no more than its first five GOPs."""
    stream = b"".join(data for data, _ in VideoTrack(path).chunks())
    stream = stream[headers.start_codes(stream, headers.SEQUENCE)[0][0] :]
    groups = headers.start_codes(stream, headers.GOP)
    return stream[: groups[5][0]] if len(groups) > 5 else stream


def digests(stream):
    """None for a frame that is flagged as damaged."""
    return [
        None if frame.damaged else [zlib.crc32(plane.tobytes()) for plane in frame.planes]
        for frame in mb.decode(stream, threads=1)
    ]


def picture_ends(stream):
    decoder = _core.MapDecoder(threads=1, strict=False)
    decoder.push(stream, None)
    decoder.finish()
    return [info.offset + info.size for *_, info in iter(decoder.pull, None)]


def flipped(data, start, random):
    """Half of the flips fall just after a header's start code, where a bit matters most."""
    spoilt = bytearray(data)
    codes = [at for at, code in headers.start_codes(data) if at >= start and not 0 < code < 0xB0]
    for _ in range(random.choice([1, 4, 30, 200])):
        at = random.randrange(start, len(data))
        if codes and random.random() < 0.5:
            at = min(random.choice(codes) + random.randrange(12), len(data) - 1)
        spoilt[at] ^= 1 << random.randrange(8)
    return bytes(spoilt)


@pytest.mark.parametrize("path", PUBLIC + OWN)
def test_pictures_are_exact_again_from_the_next_intact_gop(path):
    stream, random = elementary(path), Random(path.name)
    # Each is tried as if it were played twice, since some have only one sequence header.
    first_picture, stream = headers.start_codes(stream, headers.PICTURE)[0][0], stream + stream
    starts = [at for at, _ in headers.start_codes(stream, headers.SEQUENCE)[1:]]
    for _ in range(ROUNDS):
        intact = random.choice([at for at in starts if at <= len(stream) // 2])
        wanted = digests(stream[intact:])
        cut = random.choice([intact, random.randrange(first_picture + 4, intact)])
        spoilt = flipped(stream[:cut], first_picture + 4, random) + stream[intact:]
        assert digests(spoilt)[-len(wanted) :] == wanted


@pytest.mark.parametrize("path", PUBLIC + OWN)
def test_a_cut_costs_only_the_picture_that_it_falls_in(path):
    stream, random = elementary(path), Random(path.name)
    whole, ends = digests(stream), picture_ends(stream)
    for _ in range(ROUNDS):
        cut = random.randrange(min(ends), len(stream))
        wanted = [digest for digest, end in zip(whole, ends, strict=True) if end <= cut]
        got = digests(stream[:cut])
        for digest in wanted:
            got.remove(digest)
        # A cut can also fall in the stuffing after a picture.
        assert len(got) <= 1 and all(digest is None or digest in whole for digest in got)


def try_every_reader(data):
    def some(reader):
        return lambda data: list(map(bool, islice(reader(data, threads=1), 60)))

    for read in (some(mb.read), some(mb.macroblocks), some(mb.detect), mb.verify):
        with suppress(mb.InputError):
            read(data)


@pytest.mark.parametrize("path", PUBLIC)
def test_a_damaged_file_is_read_or_refused(path):
    data, random = path.read_bytes()[:700_000], Random(path.name)
    for _ in range(ROUNDS):
        try_every_reader(flipped(data[: random.randrange(1, len(data))], 0, random))


@pytest.mark.parametrize("path", OWN)
def test_residuals_that_are_asked_for_late_equal_those_measured_at_once(path):
    stream = elementary(path)
    for data in (stream, flipped(stream, len(stream) // 3, Random(path.name))):
        decoder = _core.MapDecoder(threads=1)
        decoder.push(data, None)
        decoder.finish()
        at_once = [records.tobytes() for records, *_ in iter(decoder.pull, None)]
        late = list(mb.macroblocks(data))
        assert not any(block_map._field("ac_energy").any() for block_map in late)
        assert [block_map.data.tobytes() for block_map in late] == at_once
        assert [block_map.data.tobytes() for block_map in mb.macroblocks(data)] == at_once
