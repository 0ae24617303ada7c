"""The checker on other encoders' streams, and its records beside our decoder's and FFmpeg's."""

from pathlib import Path

import numpy as np
import pytest
from checking import checked

import macroblock as mb
from support import clips, ffmpeg

STREAMS = Path(__file__).parents[2] / "conformance" / "streams"

# Each was confirmed by FFmpeg's log or header trace, or by separate arithmetic on the headers.
PUBLIC_ERRORS = {
    # FFmpeg made these with no rate, and so stated a buffer of 49,152 bits.
    "exoplayer-640x426-ps": {"buffer.picture-size"},
    "ffmpeg-bbb-1080p": {"buffer.picture-size"},
    "sample-640x480": {"buffer.picture-size"},
    "dvb-576i-midgop": {"stream.cut-short"},
    "dvb-multiplex-4-programs": {"stream.cut-short"},
    "fate-field-pictures-dualprime-16x8": {"level.f-code", "stream.cut-short"},
    "intel-mediasdk-176x96-dc8-9-10": {"buffer.delay"},
    "mpeg1-144x112": {"picture.temporal-reference"},
    "mpeg1-160x120-custom-matrix-cut": {"buffer.overflow", "stream.cut-short"},
    "mpeg1-160x120-intra": {"sequence.value", "syntax.marker-bit", "picture.temporal-reference"},
    "mpeg1-300x225-odd-cut": {"stream.cut-short"},
    "mpeg1-320x240-cut": {"buffer.delay", "buffer.underflow", "stream.cut-short"},
    "mpeg1-384x284-cut": {"stream.cut-short"},
    "mpeg1-ipb-all-320x240": {"buffer.overflow"},
    "mssg-alpbench-480i-50f": {"buffer.delay", "buffer.mixed-delay"},
    "mssg-greyramp-576i": {"stream.cut-short"},
}


def errors(checker):
    return {finding.rule for finding in checker.findings if finding.severity == "error"}


@pytest.mark.parametrize("path", clips.data_files("streams/*"))
def test_public_streams_have_their_known_errors_and_no_others(path):
    with ffmpeg.opened(path) as container:
        checker = checked(*map(bytes, container.demux(video=0)))
    assert errors(checker) == PUBLIC_ERRORS.get(path.stem, set())


@pytest.mark.parametrize(
    "options", [{}, {"flags": "+ilme+ildct"}, {"bf": 0, "flags": "+low_delay"}]
)
@pytest.mark.parametrize("least", [0, 600_000], ids=["variable", "constant"])
def test_ffmpegs_rate_control_passes(least, options):
    rates = {"b": 600_000, "maxrate": 600_000, "minrate": least, "bufsize": 16384 * 12}
    frames = clips.moving_clip(176, 144, 30)
    checker = checked(ffmpeg.encode(frames, qmin=2, qmax=31, **rates, **options))
    assert [finding.rule for finding in checker.findings] == ["stream.no-end-code"]
    assert all((p.vbv_delay is not None) == bool(least) for p in checker.take_pictures())


def test_a_rate_that_ffmpeg_cannot_keep_underflows():
    rates = {"b": 40_000, "maxrate": 40_000, "bufsize": 16384 * 6}
    frames = clips.moving_clip(176, 144, 60)
    assert errors(checked(ffmpeg.encode(frames, **rates))) == {"buffer.underflow"}


def test_records_agree_with_the_macroblock_maps():
    stream = (STREAMS / "progressive.m2v").read_bytes()
    records = checked(stream).take_pictures()
    assert "".join(record.picture_type for record in records) == "IPBBPBIBBP"
    assert sum(record.size for record in records) == len(stream)
    assert [record.time_code for record in records if record.time_code] == [
        "00:00:00:00",
        "00:00:00:06",
    ]
    shown = sorted(records, key=lambda record: (record.frame >= 6, record.temporal_reference))
    for record, found in zip(shown, mb.macroblocks(stream), strict=True):
        counts = record.macroblocks
        predicted = counts["forward"] + counts["backward"] + counts["bidirectional"]
        kinds = np.bincount(found.kind.ravel(), minlength=4).tolist()
        assert [counts["intra"], counts["skipped"], predicted, counts["lost"]] == kinds
        assert record.quantiser == pytest.approx(found.quantiser.mean() / 2)


def test_records_name_the_fields_of_their_headers():
    first, second = checked((STREAMS / "field-pictures.m2v").read_bytes()).take_pictures()[:2]
    assert list(second.headers) == ["picture_header", "picture_coding_extension"]
    assert first.headers["sequence_header"]["horizontal_size_value"] == 96
    assert first.headers["group_of_pictures_header"]["closed_gop"] == 1
    assert first.headers["picture_coding_extension"]["f_code[1][0]"] == 15
    assert {first.structure, second.structure} == {"top", "bottom"}
    assert (first.frame, second.frame, second.duration) == (0, 0, 0.02)


def test_nothing_can_follow_the_end():
    with pytest.raises(mb.SettingError, match="finished"):
        checked().push(b"more")
