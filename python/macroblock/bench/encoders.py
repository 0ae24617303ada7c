"""Three kinds of encoder behind one interface: ours, PyAV's, and outside programs."""

import ast
import os
import re
import shlex
import shutil
import time
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import closing, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, cast

import av
from av.video.reformatter import ColorRange

from macroblock import _core
from macroblock.batch.external import Command, ProgramError, Usage
from macroblock.bench.clips import Clip, blank_clip
from macroblock.codecs.decoder import Tally
from macroblock.codecs.ffmpeg import live_context
from macroblock.codecs.table import ENCODABLE
from macroblock.errors import InputError, SettingError
from macroblock.media.frame import Frame
from macroblock.media.validation import check_choice
from macroblock.video.raw import RawDecoder, RawFrame, RawReader, SampleFormat

_LAMBDA_PER_QSCALE = 118  # This is FFmpeg's FF_QP2LAMBDA.
_QSCALE_ENCODERS = ("mpeg1video", "mpeg2video", "mpeg4")
_CRF_ENCODERS = ("libx264", "libx265", "libsvtav1", "libvpx-vp9", "libaom-av1")
# These encoders start threads of their own, and talk, unless they are told not to.
_QUIET_AND_SERIAL = {
    "libx265": {"x265-params": "log-level=none:info=0:pools=none:frame-threads=1"},
    "libsvtav1": {"svtav1-params": "lp=1"},
}
# FFmpeg's own decoder of this name works only with hardware.
_DECODERS = {"av1": "libdav1d"}
# x264 and x265 list their settings in an SEI message, which is much of a short clip's size.
_BANNER = re.compile(rb"(?:x264 - core|x265 \(build)[ -~]{200,}")
_BANNER_FRAMING_BYTES = 26
_PLACEHOLDERS = ("input", "output", "q", "bps", "kbps", "width", "height", "fps", "frames")


@dataclass(frozen=True)
class Setting:
    """What one point of a curve asks of an encoder: a quantiser, a CRF or a bit rate."""

    text: str
    """The point as the user typed it, which stands for {q}."""
    bitrate: float | None = None
    """The rate that it asks for, in bits a second, if it is one."""

    @staticmethod
    def parse(text: str) -> "Setting":
        parts = re.fullmatch(r"(-?[0-9]{1,12}(?:\.[0-9]{1,6})?)([kKM]?)", text.strip())
        if not parts or (parts[2] and float(parts[1]) <= 0):
            raise SettingError(f"the point {text!r} is not a number like 27, or a rate like 500k")
        unit = {"": None, "k": 1e3, "K": 1e3, "M": 1e6}[parts[2]]
        return Setting(parts[0], unit and unit * float(parts[1]))

    @staticmethod
    def parse_list(text: str) -> tuple["Setting", ...]:
        settings = tuple(dict.fromkeys(map(Setting.parse, text.split(","))))
        if len({setting.bitrate is None for setting in settings}) > 1:
            raise SettingError(f"the points {text!r} mix bit rates with plain numbers")
        return settings

    @staticmethod
    def of_bitrate(bitrate: float) -> "Setting":
        kilobits = max(1, round(bitrate / 1000))
        return Setting(f"{kilobits}k", 1000 * kilobits)

    @property
    def values(self) -> dict[str, str]:
        """The values of its placeholders."""
        if self.bitrate is None:
            return {"q": self.text}
        return {"q": self.text, "bps": f"{self.bitrate:.0f}", "kbps": f"{self.bitrate / 1000:.0f}"}


@dataclass(frozen=True)
class Encoded:
    """A clip as an encoder gave it: packets in memory, or a file."""

    usage: Usage
    codec: str
    """FFmpeg's name for the codec."""
    packets: list[bytes]
    extradata: bytes = b""
    path: Path | None = None
    pixel_format: str = "yuv420p"

    @property
    def size(self) -> int:
        """The bytes of the video and its headers, without the container or a list of settings."""
        banners = _BANNER.findall(self.extradata + b"".join(self.packets[:1]))
        size = len(self.extradata) + sum(map(len, self.packets))
        return size - sum(len(banner) + _BANNER_FRAMING_BYTES for banner in banners)

    def decode(self, size: tuple[int, int]) -> Iterator[RawFrame]:
        """Decodes it with FFmpeg, whoever encoded it. Damage raises InputError."""
        if self.path:
            with closing(RawReader(self.path, threads=1)) as reader:
                yield from reader
            if reader.notes:
                raise InputError(reader.notes[0])
            return
        context = live_context(_DECODERS.get(self.codec, self.codec), self.extradata or None)
        context.width, context.height = size
        context.pix_fmt = self.pixel_format
        decoder = RawDecoder(context, Tally(self.codec), strict=True)
        for packet in self.packets:
            yield from decoder.decode(packet)
        yield from decoder.flush()


@dataclass(frozen=True)
class Encoder(ABC):
    name: str

    @property
    @abstractmethod
    def command(self) -> str:
        """What the name stands for, as `--encoder` takes it."""

    @abstractmethod
    def encode(self, clip: Clip, setting: Setting, scratch: Path) -> Encoded:
        """Encodes the clip. `scratch` is a folder of its own, which is kept between repeats."""

    @abstractmethod
    def check(self, setting: Setting) -> None:
        """Raises SettingError for what would fail on every clip."""

    def describe(self, setting: Setting) -> str:
        """Names a point, with its scale if that is known."""
        return setting.text if setting.bitrate else f"q {setting.text}"

    def asked_bitrate(self, setting: Setting) -> float | None:
        return setting.bitrate

    def fingerprint(self) -> str:
        """Returns a text that changes whenever the encoder may give another result."""
        return f"{self!r} {av.__version__} {av.ffmpeg_version_info}"


def parse_encoder(text: str, timeout: float) -> Encoder:
    """Reads NAME=COMMAND, NAME=pyav:ENCODER[:OPTIONS] or NAME=macroblock:CODEC[:OPTIONS]."""
    name, _, command = (part.strip() for part in text.partition("="))
    if not command or not re.fullmatch(r"[\w][\w .+()-]{0,47}", name) or " -" in name:
        raise SettingError(
            f"the encoder {text[:60]!r} is not NAME=COMMAND, with a short NAME such as x264-fast"
        )
    kind, _, rest = command.partition(":")
    if kind == "pyav":
        return Library.parse(rest, name)
    if kind == "macroblock":
        codec, options = _split_options(rest)
        check_choice(f"the codec of {name}", codec, ENCODABLE)
        return Ours(name, codec, options)
    return Program(name, Command.parse(command, name, timeout))


@dataclass(frozen=True)
class Ours(Encoder):
    codec: str
    options: tuple[tuple[str, str], ...] = ()

    @property
    def command(self) -> str:
        return _join_options(f"macroblock:{self.codec}", self.options)

    def encode(self, clip: Clip, setting: Setting, scratch: Path) -> Encoded:
        row = ENCODABLE[self.codec]
        settings = self._settings(setting)
        format = SampleFormat(settings.get("chroma", "420"))
        frames = [Frame(*frame.converted(format).planes) for frame in clip.frames]
        stopwatch = _Stopwatch()
        encoder = row.encoder_class(*clip.size, clip.rate, **settings)
        packets = [packet for frame in frames for packet in encoder.encode(frame)]
        packets += encoder.flush()
        return Encoded(stopwatch.usage(), row.ffmpeg_name, list(map(bytes, packets)))

    def check(self, setting: Setting) -> None:
        ENCODABLE[self.codec].check_settings(self._settings(setting))
        self.encode(blank_clip(), setting, Path())

    def describe(self, setting: Setting) -> str:
        if setting.bitrate or _has_placeholder(self.options):
            return super().describe(setting)
        return f"{self._quantiser_name} {setting.text}"

    def fingerprint(self) -> str:
        return f"{self!r} {_file_stamp(_core.__file__)}"

    @property
    def _quantiser_name(self) -> str:
        return "qscale" if self.codec == "mpeg2" else "qp"

    def _settings(self, setting: Setting) -> dict[str, Any]:
        options = self.options
        if not _has_placeholder(options):
            point = ("bitrate", "{bps}") if setting.bitrate else (self._quantiser_name, "{q}")
            options = (point, *options)
        settings: dict[str, Any] = {"threads": 1} | _filled(options, setting)
        for name, value in settings.items():
            if name != "chroma":  # Its values look like numbers, but are texts.
                with suppress(ValueError, SyntaxError):
                    settings[name] = ast.literal_eval(str(value).capitalize())
        return settings


@dataclass(frozen=True)
class Library(Encoder):
    """One of the encoders that PyAV has. It runs in this process, on one thread."""

    encoder: str
    options: tuple[tuple[str, str], ...] = ()
    gop: int | None = None
    quality_option: str | None = None
    """The option that takes a point which is no rate, unless an option has a placeholder."""

    @staticmethod
    def parse(text: str, name: str | None = None) -> "Library":
        """Reads ENCODER or ENCODER:OPTION=VALUE,OPTION=VALUE."""
        encoder, options = _split_options(text)
        quality = "qscale" if encoder in _QSCALE_ENCODERS else None
        quality = "crf" if encoder in _CRF_ENCODERS else quality
        name = name or " ".join((encoder, *map("=".join, options)))
        return Library(name, encoder, options, quality_option=quality)

    @property
    def command(self) -> str:
        return _join_options(f"pyav:{self.encoder}", self.options)

    @property
    def codec(self) -> av.Codec:
        try:
            codec = av.Codec(self.encoder, "w")
        except ValueError:
            raise SettingError(f"PyAV has no encoder named {self.encoder!r}") from None
        if codec.type != "video":
            raise SettingError(f"{self.encoder} is no video encoder")
        return codec

    @property
    def has_placeholder(self) -> bool:
        return _has_placeholder(self.options)

    def encode(self, clip: Clip, setting: Setting, scratch: Path) -> Encoded:
        codec = self.codec
        format, pixel_format = self._input_format(clip.format)
        pictures = [frame.converted(format).to_av() for frame in clip.frames]
        for index, picture in enumerate(pictures):
            picture.pts = index
            picture.time_base = 1 / clip.rate
        os.environ.setdefault("SVT_LOG", "1")
        stopwatch = _Stopwatch()
        context = cast(av.VideoCodecContext, av.CodecContext.create(codec, "w"))
        context.width, context.height = clip.size
        context.pix_fmt = pixel_format
        if format.full_range:
            context.color_range = ColorRange.JPEG
        context.framerate = clip.rate
        context.time_base = 1 / clip.rate
        context.thread_count = 1
        if self.gop:
            context.gop_size = self.gop
        quiet = _QUIET_AND_SERIAL.get(self.encoder, {})
        context.options = quiet | self._rate_control(setting) | _filled(self.options, setting)
        try:
            context.open()
            if unknown := [key for key, _ in self.options if key in context.options]:
                raise SettingError(f"{self.encoder} has no option {unknown[0]}")
            packets = [packet for each in [*pictures, None] for packet in context.encode(each)]
        except av.FFmpegError as error:
            raise InputError(f"{self.name} cannot encode ({error.strerror})") from None
        data = list(map(bytes, packets))
        encoded = Encoded(stopwatch.usage(), codec.canonical_name, data, context.extradata or b"")
        return replace(encoded, pixel_format=pixel_format)

    def check(self, setting: Setting) -> None:
        try:
            self.encode(blank_clip(), setting, Path())
        except InputError as error:
            raise SettingError(f"{error}; check its options") from None

    def describe(self, setting: Setting) -> str:
        if setting.bitrate or self.has_placeholder:
            return super().describe(setting)
        return f"{self.quality_option} {setting.text}"

    def asked_bitrate(self, setting: Setting) -> float | None:
        return setting.bitrate or _bitrate_in(dict(self.options).get("b", ""), setting)

    def _input_format(self, own: SampleFormat) -> tuple[SampleFormat, str]:
        """Chooses the clip's own format if the encoder takes it, or else the nearest."""
        names = [each.name for each in self.codec.video_formats or ()] or [own.pixel_format]
        for format in (own, replace(own, sampling="420"), replace(own, depth=8), SampleFormat()):
            if format.pixel_format in names:
                return format, format.pixel_format
        # PyAV converts the frames for an encoder that takes none of those.
        return replace(own, full_range=False), names[0]

    def _rate_control(self, setting: Setting) -> dict[str, str]:
        if self.has_placeholder:
            return {}
        if setting.bitrate:
            return {"b": setting.values["bps"]}
        if self.quality_option is None:
            raise SettingError(f"{self.name} needs {{q}} in an option, or bit rates as its points")
        if self.quality_option != "qscale":
            return {self.quality_option: setting.text, "b": "0"}
        # This does as `ffmpeg -q:v`, which sets a field of each frame that PyAV cannot reach.
        weight = f"{_LAMBDA_PER_QSCALE * float(setting.text):.0f}"
        fixed = {"qmin": setting.text, "qmax": setting.text, "lmin": weight, "lmax": weight}
        return fixed | {"i_qfactor": "1", "b_qfactor": "1", "b_qoffset": "0", "bf": "2"}


@dataclass(frozen=True)
class Program(Encoder):
    """An outside program, which reads a Y4M file and writes any video that FFmpeg decodes."""

    line: Command
    suffix: str = ".mkv"

    @property
    def command(self) -> str:
        plain = re.compile(r"[\w@%+=:,./{}-]+")
        return " ".join(w if plain.fullmatch(w) else shlex.quote(w) for w in self.line.words)

    def with_suffix(self, suffix: str) -> "Program":
        if not re.fullmatch(r"\.?[A-Za-z0-9]{1,16}", suffix):
            raise SettingError(f"the suffix {suffix!r} is not one like .ivf or .264")
        return replace(self, suffix=f".{suffix.removeprefix('.')}")

    def encode(self, clip: Clip, setting: Setting, scratch: Path) -> Encoded:
        source, output = scratch / "input.y4m", scratch / f"output{self.suffix}"
        if not source.exists():
            clip.write_y4m(source)
        output.unlink(missing_ok=True)
        width, height = clip.size
        facts = {"width": width, "height": height, "fps": clip.rate, "frames": len(clip.frames)}
        values = setting.values | {name: str(value) for name, value in facts.items()}
        usage = self.line.measure(source, output, **values)
        try:
            with closing(RawReader(output)) as reader:
                if reader.demuxer is None:  # A filter that writes Y4M can be measured too.
                    return Encoded(usage, "rawvideo", [output.read_bytes()], path=output)
                packets = [bytes(packet) for packet, _ in reader.demuxer.packets()]
                extradata = reader.demuxer.video.codec_context.extradata or b""
        except InputError as error:
            problem = str(error).removeprefix(f"{output}: ")
            raise ProgramError(f"FFmpeg cannot read what {self.name} wrote: {problem}") from None
        if packets and extradata[-16:] in packets[0]:  # FFmpeg has copied it out of the stream.
            extradata = b""
        return Encoded(usage, reader.demuxer.codec, packets, extradata, output)

    def check(self, setting: Setting) -> None:
        for name in re.findall(r"(?<![$%])\{(\w+)\}", " ".join(self.line.words)):
            check_choice(f"a placeholder of {self.name}", name, _PLACEHOLDERS)
            if name in ("bps", "kbps") and not setting.bitrate:
                raise SettingError(f"{{{name}}} needs bit rates as its points, such as 500k,1M")

    def asked_bitrate(self, setting: Setting) -> float | None:
        """A plain number is a rate too, in FFmpeg's `-b:v {q}` or in any `{q}k`."""
        words = self.line.words
        for before, word in zip(("", *words), words, strict=False):
            if before in ("-b", "-b:v", "-vb") or re.search(r"\{q\}[kKM]$", word):
                return setting.bitrate or _bitrate_in(word, setting)
        return setting.bitrate

    def fingerprint(self) -> str:
        """The program, and any file that its command names, must be as they were."""
        files = [shutil.which(self.line.words[0]) or "", *self.line.words[1:]]
        return f"{self.command} {self.suffix} {[_file_stamp(name) for name in files]}"


class _Stopwatch:
    def __init__(self) -> None:
        self._cpu = time.process_time()
        self._wall = time.perf_counter()

    def usage(self) -> Usage:
        return Usage(time.process_time() - self._cpu, time.perf_counter() - self._wall, None)


def _split_options(text: str) -> tuple[str, tuple[tuple[str, str], ...]]:
    name, _, listed = text.strip().partition(":")
    options = [option.strip().partition("=") for option in listed.split(",") if listed]
    if not text.isprintable() or not all(key and value for key, _, value in options):
        raise SettingError(f"the encoder {text!r} is not like libx264:preset=fast,tune=psnr")
    return name, tuple((key, value) for key, _, value in options)


def _join_options(name: str, options: tuple[tuple[str, str], ...]) -> str:
    return f"{name}:{','.join(map('='.join, options))}" if options else name


def _has_placeholder(options: tuple[tuple[str, str], ...]) -> bool:
    return any(re.search(r"\{(q|k?bps)\}", value) for _, value in options)


def _filled(options: tuple[tuple[str, str], ...], setting: Setting) -> dict[str, str]:
    values = setting.values
    return {
        key: re.sub(r"\{(\w+)\}", lambda match: values.get(match[1], match[0]), value)
        for key, value in options
    }


def _bitrate_in(word: str, setting: Setting) -> float | None:
    match = re.search(r"\{q\}([kKM]?)$", word)
    if not match or float(setting.text) <= 0:
        return None
    return Setting.parse(setting.text + match[1]).bitrate or float(setting.text)


def _file_stamp(name: str) -> tuple[int, int] | None:
    with suppress(OSError, ValueError):
        if Path(name).is_file():
            status = Path(name).stat()
            return status.st_size, status.st_mtime_ns
    return None
