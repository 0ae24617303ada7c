"""Opens a path, bytes or a binary file, and tells from its content what it holds."""

import io
import os
import re
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import IO, TYPE_CHECKING, Literal, TypeAlias, cast

from macroblock.errors import Error, FileError, InputError, SettingError

if TYPE_CHECKING:
    from _typeshed import WriteableBuffer

Source: TypeAlias = str | os.PathLike[str] | bytes | bytearray | memoryview | IO[bytes]

Y4M_MAGIC = b"YUV4MPEG2"
_SEQUENCE_HEADER = b"\0\0\1\xb3"
# An H.264 stream is known by a sequence parameter set with one of the standard's profiles, before
# which there may be a delimiter and SEI messages. H.265's units never start in these ways.
_BARE_H264 = re.compile(
    rb"\0\0+\x01(?:[\x06\x09].+?\0\0\x01)??[\x27\x47\x67][\x2c\x42\x4d\x58\x64\x6e\x7a\xf4]",
    re.DOTALL,
)
_STARTS_WITH_SEI = re.compile(rb"\0\0+\x01(?:\x09.\0\0+\x01)?\x06", re.DOTALL)
_HEAD_BYTES = 256
# An SEI message with x264's settings takes up to half of this.
_HEAD_BYTES_AFTER_SEI = 2048


def file_error(name: object, error: OSError) -> FileError:
    """The system's complaint about a file, as one line."""
    named = FileError(f"{name}: {error.strerror or error}")
    named.errno = error.errno
    return named


class Input:
    """An opened source. A caller's file is read from where it stands, and is left open."""

    def __init__(self, source: Source) -> None:
        self._owned: list[IO[bytes]] = []
        self.name = _name_of(source)
        self.size: int | None = None
        with self.blamed():
            file = self._open(source)
            self.head = _read_up_to(file, _HEAD_BYTES)
            if _STARTS_WITH_SEI.match(self.head) and not self.is_bare_h264:
                self.head += _read_up_to(file, _HEAD_BYTES_AFTER_SEI - len(self.head))
            if not self.head:
                raise InputError("it is empty")
            self.file = _rewound(file, self.head)
            if self.file.seekable():
                self._measure()

    @property
    def kind(self) -> Literal["mpeg", "y4m", "container"]:
        if self.head.startswith(Y4M_MAGIC):
            return "y4m"
        stuffing, found, _ = self.head.partition(_SEQUENCE_HEADER)
        return "mpeg" if found and not any(stuffing) else "container"

    @property
    def is_bare_h264(self) -> bool:
        """Whether it starts as an H.264 stream does. FFmpeg finds those that start elsewhere."""
        return bool(_BARE_H264.match(self.head))

    @property
    def progress(self) -> float | None:
        """The share read so far; None for a pipe."""
        if not self.size:
            return None
        return 1.0 if self.file.closed else min(1.0, self.file.tell() / self.size)

    def make_seekable(self) -> None:
        """Copies a pipe to a temporary file. To be called before anything is read."""
        if not self.file.seekable():
            spool = tempfile.TemporaryFile()  # noqa: SIM115 - closed with the input
            self._owned.append(spool)
            shutil.copyfileobj(self.file, spool)
            self.file = spool
            self._measure()

    @contextmanager
    def blamed(self) -> Iterator[None]:
        """On any error, closes the input and puts its name into the message."""
        try:
            yield
        except BaseException as error:
            self.close()
            if isinstance(error, InputError):
                raise type(error)(f"{self.name}: {error}") from None
            if isinstance(error, OSError) and not isinstance(error, Error):
                raise file_error(self.name, error) from error
            raise

    def close(self) -> None:
        for file in self._owned:
            file.close()

    def __del__(self) -> None:
        self.close()

    def _open(self, source: Source) -> IO[bytes]:
        if isinstance(source, str | os.PathLike):
            if "\0" in self.name:
                raise FileError(f"{self.name!r} is not a file name")
            self._owned.append(open(source, "rb"))  # noqa: PTH123, SIM115 - as above
            return self._owned[0]
        if isinstance(source, bytes | bytearray | memoryview):
            return io.BytesIO(source)
        if isinstance(source, io.TextIOBase) or not hasattr(source, "read"):
            raise SettingError(
                f"the source is a {type(source).__name__}; "
                "it must be a path, bytes or a file opened in binary mode"
            )
        return source

    def _measure(self) -> None:
        self.size = self.file.seek(0, os.SEEK_END)
        self.file.seek(0)


@contextmanager
def rereadable(source: Source) -> Iterator[tuple[str, Source]]:
    """The name of a source, and a form of it that several passes can read.

    A pipe or an open file is copied to a temporary file.
    """
    with ExitStack() as stack:
        copy = None
        with closing(Input(source)) as opened, opened.blamed():
            if hasattr(source, "read") or not opened.file.seekable():
                copy = Path(stack.enter_context(tempfile.TemporaryDirectory()), "input")
                with copy.open("wb") as file:
                    shutil.copyfileobj(opened.file, file)
        try:
            yield opened.name, copy or source
        except InputError as error:
            if copy is None:
                raise
            raise type(error)(str(error).replace(str(copy), opened.name, 1)) from None


def _name_of(source: Source) -> str:
    name = source if isinstance(source, str | os.PathLike) else getattr(source, "name", None)
    return os.fsdecode(name) if isinstance(name, str | os.PathLike) else "the input"


def _read_up_to(file: IO[bytes], count: int) -> bytes:
    data = b""
    while len(data) < count and (more := file.read(count - len(data))):
        data += more
    return data


def _rewound(file: IO[bytes], head: bytes) -> io.BufferedIOBase:
    """A buffered file that starts with `head`, which has just been read from `file`."""
    start = None
    if getattr(file, "seekable", bool)():
        start = file.tell() - len(head)
        file.seek(start)
        if start == 0 and isinstance(file, io.BufferedReader | io.BufferedRandom | io.BytesIO):
            return cast(io.BufferedIOBase, file)
    return io.BufferedReader(_Borrowed(file, head if start is None else b"", start))


class _Borrowed(io.RawIOBase):
    """A caller's file. A pipe gives `head` first; a seekable file counts from `start`."""

    def __init__(self, file: IO[bytes], head: bytes, start: int | None) -> None:
        self._file = file
        self._head = head
        self._start = start
        # A live pipe must not wait until it can fill the buffer.
        self._read = getattr(file, "read1", file.read)

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return self._start is not None

    def readinto(self, buffer: "WriteableBuffer") -> int:
        view = memoryview(buffer)
        data = self._head[: len(view)] or self._read(len(view))
        self._head = self._head[len(view) :]
        view[: len(data)] = data
        return len(data)

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        if self._start is None:
            raise io.UnsupportedOperation("a pipe cannot seek")
        self._file.seek(offset + self._start if whence == os.SEEK_SET else offset, whence)
        return self._file.tell() - self._start
