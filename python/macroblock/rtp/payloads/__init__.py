"""The payload formats, by the name of their codec."""

from functools import partial

from macroblock.codecs.table import CODECS
from macroblock.rtp.payloads import mpeg
from macroblock.rtp.payloads.base import PayloadFormat
from macroblock.rtp.payloads.nal import H264, H265, Syntax
from macroblock.rtp.payloads.nal_assembly import Assembler

SYNTAXES: dict[str, Syntax] = {"h264": H264(), "h265": H265()}
"""The syntax of each codec that is made of NAL units."""

FORMATS = {
    "mpeg2": PayloadFormat(
        "MPV", 32, mpeg.split, lambda _: mpeg.Assembler(), CODECS["mpeg2"].headers
    ),
    **{
        codec: PayloadFormat(
            codec.upper(), 96, s.split, partial(Assembler, s), CODECS[codec].headers
        )
        for codec, s in SYNTAXES.items()
    },
}
