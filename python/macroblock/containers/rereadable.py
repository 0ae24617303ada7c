"""Lets several passes read one source."""

import shutil
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path

from macroblock.containers.source import Input, Source
from macroblock.errors import InputError


@contextmanager
def rereadable(source: Source) -> Iterator[tuple[str, Source]]:
    """Its name; and the source, copied to a temporary file if it is a pipe or an open file."""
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
