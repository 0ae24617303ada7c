"""Writes suite.json: the MD5 of FFmpeg's decode of each stream, in fluster's format.

Run `cargo run --bin write-streams` first.
"""

import hashlib
import json
from contextlib import closing
from pathlib import Path

from macroblock.conformance.reference import reference_pictures, samples_of
from macroblock.containers.source import Input

FOLDER = Path(__file__).parent


def vector(path: Path) -> dict[str, str]:
    digest, pixel_format = hashlib.md5(), ""
    with closing(Input(path)) as opened:
        for picture in reference_pictures(opened):
            if picture.is_corrupt:
                raise ValueError(f"FFmpeg finds damage in {path.name}")
            pixel_format = picture.format.name
            for plane in samples_of(picture):
                digest.update(plane.tobytes())
    return {
        "name": path.stem,
        "source": f"streams/{path.name}",
        "source_checksum": hashlib.md5(path.read_bytes()).hexdigest(),
        "input_file": path.name,
        "output_format": pixel_format,
        "result": digest.hexdigest(),
    }


def suite() -> dict[str, object]:
    return {
        "name": "macroblock",
        "codec": "MPEG2_VIDEO",
        "description": "Generated MPEG-1/2 streams that reach every code and every tool",
        "test_vectors": [vector(path) for path in sorted(FOLDER.glob("streams/*.m?v"))],
    }


if __name__ == "__main__":
    (FOLDER / "suite.json").write_text(json.dumps(suite(), indent=2) + "\n")
