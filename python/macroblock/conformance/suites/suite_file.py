"""Reads the JSON suite files of fluster, the decoder conformance runner."""

import re
from dataclasses import dataclass
from pathlib import Path, PureWindowsPath

from macroblock.codecs.table import codec_named
from macroblock.errors import InputError, MalformedError, UnsupportedError
from macroblock.json_file import read_json

REFERENCES = ("ffmpeg", "macroblock")
_NO_CHECKSUM = "__skip__"


@dataclass(frozen=True)
class Vector:
    name: str
    source: str
    """The stream or an archive that holds it: a URL, or a path from the suite file's folder."""
    checksum: str | None
    """The source's MD5."""
    input_file: str
    """The stream's name in the source."""
    output_format: str
    result: str | None
    """The MD5 of the decoded frames. With none, they are compared with the reference's."""


@dataclass(frozen=True)
class Suite:
    name: str
    codec: str
    folder: Path
    vectors: tuple[Vector, ...]
    negative: bool = False
    """Whether its streams are broken, so that a decoder passes by not decoding them."""
    reference: str = "ffmpeg"
    """The decoder that samples are compared with: one of REFERENCES."""

    @property
    def has_our_decoder(self) -> bool:
        name = re.sub(r"[\W_]", "", self.codec.lower())
        if re.fullmatch(r"mpeg[12](v|video)?|h262", name):
            name = "mpeg2"
        return codec_named(name).decoder is not None


def read_suite(path: Path) -> Suite:
    """Reads and checks a suite file. Members that do not affect a result are ignored."""
    document = read_json(path)
    try:
        return _suite(document, path.absolute().parent)
    except InputError as error:
        raise type(error)(f"{path}: {error}") from None


def _suite(document: object, folder: Path) -> Suite:
    if not isinstance(document, dict) or not isinstance(document.get("test_vectors"), list):
        raise MalformedError('it is no suite file: it has no list of "test_vectors"')
    name = _text(document, "name", "the suite")
    codec = _text(document, "codec", "the suite")
    method = _text(document, "test_method", "the suite", "md5").lower()
    if method not in ("md5", "pixel"):
        raise UnsupportedError(f'its "test_method" is {method[:40]!r}; it must be md5 or pixel')
    vectors = tuple(
        _vector(entry, number, method) for number, entry in enumerate(document["test_vectors"], 1)
    )
    if not vectors:
        raise MalformedError("it has no test vectors")
    negative = document.get("negative_test") or False
    if not isinstance(negative, bool):
        raise MalformedError('its "negative_test" must be true or false')
    # A suite file may come from anywhere, so it cannot name a program to run.
    reference = _text(document, "reference_decoder", "the suite", REFERENCES[0]).lower()
    if reference not in REFERENCES:
        raise UnsupportedError(
            f'its "reference_decoder" is {reference[:40]!r}; it must be ffmpeg or macroblock, '
            "and --reference takes any other"
        )
    return Suite(name, codec, folder, vectors, negative, reference)


def _vector(entry: object, number: int, method: str) -> Vector:
    where = f"test vector {number}"
    if not isinstance(entry, dict):
        raise MalformedError(f"{where} is not an object")
    name = _text(entry, "name", where)
    where = f"{where} ({name[:60]})"
    input_file = _text(entry, "input_file", where)
    if leaves_folder(input_file):
        raise MalformedError(f'"input_file" of {where} must be a path inside its source')
    unchecked = _text(entry, "source_checksum", where) == _NO_CHECKSUM
    by_md5 = method == "md5" and _text(entry, "result", where, "")
    if method == "md5" and "result" not in entry:
        raise MalformedError(f'{where} has no "result"; an empty one compares with FFmpeg')
    return Vector(
        name=name,
        source=_text(entry, "source", where),
        checksum=None if unchecked else _md5(entry, "source_checksum", where),
        input_file=input_file.replace("\\", "/"),
        output_format=_text(entry, "output_format", where, "yuv420p"),
        result=_md5(entry, "result", where) if by_md5 else None,
    )


def leaves_folder(name: str) -> bool:
    """Whether `name`, joined to a folder on any system, might lead outside that folder."""
    path = PureWindowsPath(name)
    return bool(path.anchor) or not path.parts or ".." in path.parts


def _text(entry: dict[str, object], key: str, where: str, default: str | None = None) -> str:
    value = entry.get(key)
    if value is not None and not (isinstance(value, str) and _is_one_line(value.strip())):
        raise MalformedError(f'"{key}" of {where} is {repr(value)[:60]}; it must be a line of text')
    if text := (value or "").strip():
        return text
    if default is None:
        raise MalformedError(f'{where} has no "{key}"')
    return default


def _is_one_line(text: str) -> bool:
    return not re.search("[\0-\x1f\ud800-\udfff]", text)


def _md5(entry: dict[str, object], key: str, where: str) -> str:
    digest = _text(entry, key, where).lower()
    if not re.fullmatch("[0-9a-f]{32}", digest):
        raise MalformedError(f'"{key}" of {where} is {digest[:60]!r}; an MD5 has 32 hex digits')
    return digest
