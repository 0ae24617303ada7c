"""MPEG-1 streams of one macroblock, written bit by bit, with syntax that no encoder here sends."""


def _unit(code, bits):
    bits = bits.replace(" ", "")
    length = -(-len(bits) // 8)
    return bytes([0, 0, 1, code]) + int(bits.ljust(8 * length, "0") or "0", 2).to_bytes(length)


def _stream(picture_type, macroblocks):
    stream = _unit(0xB3, f"{16:012b} {16:012b} 0001 0011 {0x3FFFF:018b} 1 {20:010b} 000")
    stream += _unit(0xB8, f"{0:012b} 1 {0:012b} 10")
    for number, blocks in enumerate(macroblocks):
        stream += _unit(0x00, f"{number:010b} {picture_type:03b} {0xFFFF:016b} 0")
        stream += _unit(0x01, f"11111 0 1 1 {blocks}")
    return stream + _unit(0xB7, "")


_GREY = 4 * "100 10 " + 2 * "00 10 "
# The first block has an escape to the level 127, which the coarsest quantiser takes past 2047.
_SATURATED = f"100 000001 000000 {127:08b} 10 " + 3 * "100 10 " + 2 * "00 10 "

SATURATING = _stream(1, [_GREY, _SATURATED, _GREY])
D_PICTURES = _stream(4, 3 * [4 * "100 " + 2 * "00 " + "1"])
