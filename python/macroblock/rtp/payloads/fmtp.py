"""The format parameters of a session description (RFC 6184, 8.1; RFC 7798, 7.1)."""

import base64
from collections.abc import Iterable, Mapping

from macroblock.codecs import nal
from macroblock.codecs.nal import H264, H265
from macroblock.errors import MalformedError, UnsupportedError

_H264_SETS = "sprop-parameter-sets"
_H265_SETS = {"sprop-vps": H265.VPS, "sprop-sps": H265.SPS, "sprop-pps": H265.PPS}


def write(codec: str, sets: tuple[bytes, ...]) -> str:
    words = []
    if codec == "h264":
        words.append("packetization-mode=1")
        if sps := _of_kind(H264(), H264.sps, sets):
            words += f"profile-level-id={sps[0][1:4].hex()}", f"{_H264_SETS}={_encoded(sets)}"
    elif codec == "h265" and (sps := _of_kind(H265(), H265.SPS, sets)):
        body = H265.payload(sps[0]).ljust(13, b"\0")  # H.265, 7.3.3
        words += f"profile-id={body[1] & 31}", f"tier-flag={body[1] >> 5 & 1}"
        words.append(f"level-id={body[12]}")
        for name, kind in _H265_SETS.items():
            if found := _of_kind(H265(), kind, sets):
                words.append(f"{name}={_encoded(found)}")
    return ";".join(words)


def read(codec: str, parameters: Mapping[str, str]) -> tuple[bytes, ...]:
    """Returns the parameter sets. Raises UnsupportedError for the interleaved modes."""
    if codec == "h264":
        if parameters.get("packetization-mode", "0") not in ("0", "1"):
            raise UnsupportedError("its H.264 is interleaved; packetization-mode must be 0 or 1")
        return tuple(_decoded(parameters, _H264_SETS))
    if codec == "h265":
        if parameters.get("sprop-max-don-diff", "0").strip("0"):
            raise UnsupportedError("its H.265 is interleaved; sprop-max-don-diff must be 0")
        return tuple(unit for name in _H265_SETS for unit in _decoded(parameters, name))
    return ()


def _of_kind(syntax: nal.Syntax, kind: int, sets: Iterable[bytes]) -> list[bytes]:
    return [unit for unit in sets if syntax.kind(unit) == kind]


def _encoded(sets: Iterable[bytes]) -> str:
    return ",".join(base64.b64encode(unit).decode() for unit in sets)


def _decoded(parameters: Mapping[str, str], name: str) -> list[bytes]:
    """Decodes base 64, in which cameras leave out the padding and leave in start codes."""
    texts = [text.strip("= ") for text in parameters.get(name, "").split(",")]
    try:
        sets = [base64.b64decode(text + "=" * (-len(text) % 4), validate=True) for text in texts]
    except ValueError:
        raise MalformedError(f"its {name} is not in base 64") from None
    return nal.nal_units(nal.annex_b(sets))
