"""Holds a stream to the limits of DVD, ATSC or XDCAM HD422, which the encoder keeps to as well."""

from fractions import Fraction

from macroblock import _core
from macroblock.codecs.mpeg2_targets import Target
from macroblock.conformance.verify.findings import TARGET_RULES, Collector, Finding

_CLOCK_RATE = 90_000
# Durations are sums of floats, so a GOP of just the longest length may come out a shade longer.
_SLACK_SECONDS = 1e-6


def wrong_codec(target: Target, codec: str) -> Finding:
    message = f"{target.name} does not allow the codec"
    return TARGET_RULES["codec"].finding(message, found=codec, allowed="mpeg2video")


class TargetCheck:
    """Takes the pictures of an MPEG-1/2 stream in coding order."""

    def __init__(self, target: Target) -> None:
        self._target = target
        self._collector = Collector()
        self._sequence: _core.SequenceInfo | None = None
        self._frame = -1
        self._has_gop_headers = False
        self._gop_start: _core.PictureRecord | None = None
        self._gop_seconds = 0.0
        self._b_frames = 0

    def add(self, picture: _core.PictureRecord) -> None:
        if picture.sequence != self._sequence:
            self._sequence = picture.sequence
            self._check_format(picture)
            self._check_coding(picture)
        if picture.frame != self._frame:
            self._frame = picture.frame
            self._start_frame(picture)
        self._gop_seconds += picture.duration
        if self._target.longest_delay and picture.vbv_delay is not None:
            longest = int(self._target.longest_delay * _CLOCK_RATE)
            self._at_most("buffer", "so long a vbv_delay", picture, picture.vbv_delay, longest)

    def finish(self) -> list[Finding]:
        self._end_gop()
        return self._collector.findings

    def _check_format(self, picture: _core.PictureRecord) -> None:
        target = self._target
        sequence = picture.sequence
        if sequence.chroma != target.chroma:
            found, allowed = (":".join(chroma) for chroma in (sequence.chroma, target.chroma))
            self._add("chroma", "the chroma format", picture, found, allowed)
        sizes = {f"{each.width}x{each.height}": each for each in target.formats}
        size = f"{sequence.width}x{sequence.height}"
        if size not in sizes:
            self._add("size", "the picture size", picture, size, ", ".join(sizes))
            return
        rate = Fraction(*sequence.frame_rate)
        # A DVD states an interlaced sequence even when all its frames are progressive.
        interlaced = not sequence.progressive and not target.interlaced_sequence
        rates = sizes[size].rates(interlaced=interlaced)
        if rate not in rates:
            scanning = "progressive" if sequence.progressive else "interlaced"
            allowed = ", ".join(f"{float(each):.5g}" for each in rates) or "none"
            subject = f"the frame rate for {scanning} {size}"
            self._add("frame-rate", subject, picture, f"{float(rate):.5g}", allowed)
        shape = Fraction(*sequence.sample_aspect) * sequence.width / sequence.height
        if not sizes[size].allows_aspect(shape):
            allowed = " or ".join(f"{a.numerator}:{a.denominator}" for a in sizes[size].aspects)
            self._add("aspect", "the aspect ratio", picture, f"{float(shape):.2f}:1", allowed)

    def _check_coding(self, picture: _core.PictureRecord) -> None:
        target = self._target
        sequence = picture.sequence
        if sequence.codec != "mpeg2":
            self._collector.add(wrong_codec(target, f"{sequence.codec}video"))
        elif sequence.profile not in target.profiles:
            found = sequence.profile or "a reserved one"
            self._add("codec", "the profile", picture, found, " or ".join(target.profiles))
        elif sequence.level not in target.levels:
            found = sequence.level or "a reserved one"
            self._add("codec", "the level", picture, found, " or ".join(target.levels))
        rate = sequence.bit_rate
        if target.only_constant and rate != target.max_bitrate:
            only = f"only {target.max_bitrate}"
            self._add("bit-rate", "the stated bit rate", picture, f"{rate} bit/s", only)
        else:
            self._at_most("bit-rate", "the stated bit rate", picture, rate, target.max_bitrate)
        size = sequence.buffer_size
        self._at_most("buffer", "so large a buffer", picture, size, target.buffer_size)
        if sequence.low_delay and not target.low_delay:
            self._add("low-delay", "low delay", picture, "1", "0")

    def _start_frame(self, picture: _core.PictureRecord) -> None:
        has_header = picture.time_code is not None
        self._has_gop_headers |= has_header
        # In a stream that has no GOP headers, each I frame starts a group.
        starts_gop = has_header or (picture.picture_type == "I" and not self._has_gop_headers)
        if starts_gop or self._gop_start is None:
            self._end_gop()
            self._gop_start = picture
            self._gop_seconds = 0.0
        self._b_frames = self._b_frames + 1 if picture.picture_type == "B" else 0
        if (limit := self._target.max_b_frames) is not None:
            self._at_most("b-frames", "so many B frames in a row", picture, self._b_frames, limit)

    def _end_gop(self) -> None:
        start = self._gop_start
        longest = self._target.longest_gop
        if start is None or longest is None or self._gop_seconds <= longest + _SLACK_SECONDS:
            return
        field_rate = 2 * Fraction(*start.sequence.frame_rate)
        found = f"{round(self._gop_seconds * field_rate)} fields"
        allowed = f"at most {int(longest * field_rate)}"
        self._add("gop", "so long a GOP", start, found, allowed, self._gop_seconds)

    def _at_most(
        self, rule: str, subject: str, picture: _core.PictureRecord, found: int, limit: int
    ) -> None:
        if found > limit:
            self._add(rule, subject, picture, str(found), f"at most {limit}", found - limit)

    def _add(
        self,
        rule: str,
        subject: str,
        picture: _core.PictureRecord,
        found: str,
        allowed: str,
        excess: float = 0,
    ) -> None:
        finding = TARGET_RULES[rule].finding(
            f"{self._target.name} does not allow {subject}",
            offset=picture.offset,
            picture=picture.frame,
            coded_index=picture.frame,
            found=found,
            allowed=allowed,
        )
        self._collector.add(finding, key=subject, excess=excess)
