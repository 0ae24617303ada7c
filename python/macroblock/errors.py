"""Every error that macroblock raises. The extension module raises these too."""


class Error(Exception):
    """The base of all macroblock's errors."""


class SettingError(Error, ValueError):
    """An argument is outside what is allowed; the message gives both."""


class InputError(Error, ValueError):
    """The input cannot be used."""


class MalformedError(InputError):
    """The input breaks the rules of its format; the message says where."""


class UnsupportedError(InputError):
    """The input may be legal, but uses something that macroblock does not implement."""


class LimitError(InputError):
    """The input is past one of the stated limits."""


class FileError(Error, OSError):
    """A file cannot be read or written."""


def printable(text: str) -> str:
    """Escapes control characters and undecodable bytes, so that any name is safe to show."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)
