"""The push interface: maps, frames or packets go in, and detections come out."""

from collections.abc import Iterable
from dataclasses import replace
from itertools import count
from typing import TYPE_CHECKING, TypeAlias, Unpack

from macroblock import _core
from macroblock.codecs.decoder import Decoder
from macroblock.codecs.encoder import Encoder
from macroblock.codecs.fallback import NativeMeasurer
from macroblock.codecs.h264_encoder import H264Encoder
from macroblock.codecs.table import CODECS, Codec, codec_named, open_mapper, open_measuring_mapper
from macroblock.detection.analysis import Analysis
from macroblock.detection.results import Detection, Event
from macroblock.detection.settings import Options, Settings, check_number
from macroblock.errors import InputError, SettingError
from macroblock.media.frame import Frame
from macroblock.media.macroblock_map import (
    MacroblockMap,
    measure_decoded,
    measure_frame,
    set_vectors,
)
from macroblock.media.timing import Rate, parse_rate

if TYPE_CHECKING:
    from macroblock.codecs.ffmpeg import MeasuringMapper

Item: TypeAlias = bytes | bytearray | memoryview | Frame | MacroblockMap

_MAX_TIME = 10**12


class Detector:
    """Watches one camera. Each call gives the detections that are ready, in display order.

    `codec` names the codec of pushed bytes: "mpeg2" (which takes MPEG-1 too), "h264", "h265" or any
    of FFmpeg's. `extradata` is any header that the container or the SDP holds apart from them.
    `fps` times whatever comes without a time. The other settings are those of `detect`.

    One thread at a time may use it. It starts none, and releases the GIL for its work.
    """

    def __init__(
        self,
        *,
        codec: str | None = None,
        extradata: bytes | None = None,
        fps: Rate = 25,
        **settings: Unpack[Options],
    ) -> None:
        self._period = float(1 / parse_rate(fps))
        self._analysis = Analysis(Settings.of(settings), self._period)
        self._codec = None if codec is None else codec_named(codec)
        self._extradata = None if extradata is None else bytes(extradata)
        self._parser: Decoder[MacroblockMap] | None = None
        self._measurer: MeasuringMapper | NativeMeasurer | None = None
        self._frame: Frame | None = None
        self._frame_times: dict[int, float] = {}
        self._encoded = count()
        self._last_time: float | None = None
        self._skipped = 0
        self._is_draft = False
        self._open_decoder()

    def push(self, item: Item, time: float | None = None) -> list[Detection]:
        """Takes the next packet, frame or map. `time` is when it is shown, in seconds.

        A packet is one coded frame. MPEG-1/2 may come in pieces of any size, and so may H.264 in
        Annex B. Damage is concealed or skipped, and is no error.
        """
        return self._analyse(self._maps_of(item, time))

    def push_many(self, items: Iterable[tuple[Item, float | None]]) -> list[Detection]:
        """Pushes each item with its time. That is faster than a `push` for each."""
        return self._analyse([block_map for each in items for block_map in self._maps_of(*each)])

    def set_draft(self, draft: bool) -> list[Detection]:
        """Turns the loop filter off, which saves a quarter of the work, or on again.

        Call it just before a key picture. Returns the detections of what the decoder still held.
        """
        if not self._measurer or draft == self._is_draft:
            return []
        self._is_draft = draft
        if isinstance(self._measurer, NativeMeasurer):
            self._measurer.set_draft(draft)
            return []
        held = self._measurer.flush()
        self._skipped = self.skipped_pictures
        self._open_decoder()
        return self._analyse(held)

    def skip(self, item: bytes | Frame, time: float | None = None) -> None:
        """Takes the next packet or frame without looking at it, to catch up. Not for MPEG-1/2."""
        _check_item(item, time)
        if isinstance(item, Frame):
            self._keep_frame(item, time)
        elif self._measurer and not isinstance(item, MacroblockMap):
            self._measurer.skip(bytes(item), time)
        else:
            raise SettingError("an MPEG-1/2 picture cannot be skipped: later ones build on its map")

    def encode(
        self, encoder: Encoder, frame: Frame | None, time: float | None = None, *, key: bool = False
    ) -> tuple[list[_core.Packet], list[Detection]]:
        """Has one of macroblock's encoders code a frame, and detects from its map, with no search.

        A frame of None flushes the encoder. It must have coded nothing that this did not see.
        """
        _check_time(time)
        packets = encoder.flush() if frame is None else encoder.encode(frame, key=key)
        if isinstance(encoder, H264Encoder):
            if frame is None:
                return packets, []
            block_map = measure_frame(frame, self._keep_frame(frame, time))
            set_vectors(block_map, encoder.vectors)
            return packets, self._analyse([block_map])
        if frame is not None:
            self._frame_times[next(self._encoded)] = self._keep_frame(frame, time)
        detections = []
        for packet in packets:
            shown = self._frame_times.pop(packet.index, None)
            detections += self._analyse(self._parse(CODECS["mpeg2"], bytes(packet), shown))
        return packets, detections

    def flush(self) -> list[Detection]:
        """Ends the stream and its event. What is pushed next, as after a reconnection, is learnt
        anew, and its frames, objects and events go on with the next numbers."""
        detections = self._analyse(self._measurer.flush()) if self._measurer else []
        if self._parser:
            detections += self._analyse(self._parsed(self._parser.flush()))
        self._skipped = self.skipped_pictures
        self._parser = None
        self._open_decoder()
        return detections + self._analysis.flush()

    @property
    def event(self) -> Event | None:
        """The event in progress."""
        return self._analysis.events.event

    @property
    def frame(self) -> Frame | None:
        """The last frame that was pushed or decoded. MPEG-1/2 packets and maps give none."""
        return self._measurer.last_frame() if self._measurer else self._frame

    @property
    def skipped_pictures(self) -> int:
        """How many pictures could not be decoded."""
        mappers = filter(None, (self._parser, self._measurer))
        return self._skipped + sum(mapper.tally.skipped_pictures for mapper in mappers)

    def _open_decoder(self) -> None:
        if self._codec and not self._codec.maps_stand_alone:
            self._measurer = open_measuring_mapper(
                self._codec,
                extradata=self._extradata,
                period=self._period,
                draft=self._is_draft,
                has_packets=None,
            )

    def _maps_of(self, item: Item, time: float | None) -> list[MacroblockMap]:
        _check_item(item, time)
        if isinstance(item, Frame):
            return [measure_frame(item, self._keep_frame(item, time))]
        if isinstance(item, MacroblockMap):
            # The analysis changes a map's duration, so it gets its own copy.
            info = replace(item.info, time=item.time if time is None else time)
            copy = MacroblockMap(item.data, info)
            return [measure_decoded(copy) if info.partitions else copy]
        if self._measurer:
            return list(self._measurer.decode(bytes(item), time))
        if not self._codec:
            raise SettingError(
                'a detector takes bytes only if it has a codec, such as codec="h264"'
            )
        return self._parse(self._codec, bytes(item), time)

    def _keep_frame(self, frame: Frame, time: float | None) -> float:
        """Keeps the frame and returns its time. Frames that were made without one all say 0."""
        if time is None:
            is_untimed = frame.time == 0 and self._last_time is not None
            time = (self._last_time or 0) + self._period if is_untimed else frame.time
        self._frame = frame
        self._last_time = time
        return time

    def _parse(self, codec: Codec, data: bytes, time: float | None) -> list[MacroblockMap]:
        if self._parser is None:
            self._parser = open_mapper(codec, threads=1, extradata=self._extradata)
        return self._parsed(self._parser.decode(data, time))

    def _parsed(self, maps: Iterable[MacroblockMap]) -> list[MacroblockMap]:
        try:
            return list(maps)
        except InputError:  # A parser that has failed stays so.
            self._skipped = self.skipped_pictures + 1
            self._parser = None
            raise

    def _analyse(self, maps: Iterable[MacroblockMap]) -> list[Detection]:
        return self._analysis.push(*maps)


def _check_time(time: float | None) -> None:
    if time is not None:
        check_number("time", time, -_MAX_TIME, _MAX_TIME)


def _check_item(item: object, time: float | None) -> None:
    _check_time(time)
    if not isinstance(item, bytes | bytearray | memoryview | Frame | MacroblockMap):
        kind = type(item).__name__
        raise InputError(f"a detector takes bytes, a Frame or a MacroblockMap, not a {kind}")
