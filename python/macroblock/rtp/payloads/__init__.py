"""The payload formats, by the name of their codec."""

from functools import partial

from macroblock.rtp.payloads import mpeg
from macroblock.rtp.payloads.base import PayloadFormat
from macroblock.rtp.payloads.h264 import H264
from macroblock.rtp.payloads.h265 import H265
from macroblock.rtp.payloads.nal import ParameterSets, Syntax
from macroblock.rtp.payloads.nal_assembly import Assembler

SYNTAXES: dict[str, Syntax] = {"h264": H264(), "h265": H265()}
"""The syntax of each codec that is made of NAL units."""

FORMATS = {
    "mpeg2": PayloadFormat(
        "MPV", 32, mpeg.split, lambda _: mpeg.Assembler(), lambda _: mpeg.SequenceHeaders()
    ),
    **{
        codec: PayloadFormat(
            codec.upper(), 96, s.split, partial(Assembler, s), partial(ParameterSets, s)
        )
        for codec, s in SYNTAXES.items()
    },
}
