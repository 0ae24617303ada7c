"""Writes a small stream with each of x264's tools, as seeds for the `h264_decoder` target."""

import sys
from pathlib import Path

FUZZ = Path(__file__).parent
sys.path.insert(0, str(FUZZ.parent / "tests"))


def main() -> None:
    from support import h264

    corpus = FUZZ / "corpus" / "h264_decoder"
    corpus.mkdir(parents=True, exist_ok=True)
    for tool in h264.TOOLS:
        (corpus / tool.replace(" ", "-")).write_bytes(h264.stream(tool))


if __name__ == "__main__":
    main()
