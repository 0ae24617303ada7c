"""The push interface: maps, frames or packets go in, and detections come out."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import count
from typing import TypeAlias, Unpack

from macroblock import _core
from macroblock.codecs.decoder import Chunk
from macroblock.codecs.encoder import Encoder
from macroblock.codecs.h264_encoder import H264Encoder
from macroblock.codecs.table import CODECS, codec_named
from macroblock.detection.analysis import Analysis
from macroblock.detection.feeds import Decoded, Feed
from macroblock.detection.results import Detection, Event
from macroblock.detection.settings import Options, Settings, check_number
from macroblock.errors import InputError, SettingError
from macroblock.media.frame import Frame
from macroblock.media.macroblock_map import MacroblockMap, measure_frame, set_vectors
from macroblock.media.timing import Rate, parse_rate

Item: TypeAlias = bytes | bytearray | memoryview | Frame | MacroblockMap

_MAX_TIME = 10**12


class Detector:
    """Watches one camera. Each call gives the detections that are ready, in display order.

    `codec` names the codec of pushed bytes: "mpeg2" (which takes MPEG-1 too), "h264", "h265" or any
    of FFmpeg's. `extradata` is any header that the container or the SDP holds apart from them.
    `fps` times whatever comes without a time. The other settings are those of `detect`.

    With `sampling`, it looks at only a few frames a second while nothing moves. Every frame still
    gets a detection, but those of a quiet H.264 camera come together, up to six seconds late.

    One thread at a time may use it. It starts none, and releases the GIL for its work.
    """

    def __init__(
        self,
        *,
        codec: str | None = None,
        extradata: bytes | None = None,
        fps: Rate = 25,
        sampling: bool = False,
        **settings: Unpack[Options],
    ) -> None:
        self._period = float(1 / parse_rate(fps))
        self._analysis = Analysis(Settings.of(settings), self._period, sampling=sampling)
        self._codec = None if codec is None else codec_named(codec)
        self._extradata = None if extradata is None else bytes(extradata)
        self._encoded_feed: Feed | None = None
        """It parses what an MPEG-2 encoder gives."""
        self._frame: Frame | None = None
        self._frame_times: dict[int, float] = {}
        self._encoded = count()
        self._last_time: float | None = None
        self._skipped = 0
        self._is_draft = False
        self._keeps_frame_current = False
        self._has_pushed_map = False
        self._feed = self._open_feed()

    def push(self, item: Item, time: float | None = None) -> list[Detection]:
        """Takes the next packet, frame or map. `time` is when it is shown, in seconds.

        A packet is one coded frame. MPEG-1/2 may come in pieces of any size, and so may H.264 in
        Annex B. Damage is concealed or skipped, and is no error.
        """
        return self.push_many([(item, time)])

    def push_many(self, items: Iterable[tuple[Item, float | None]]) -> list[Detection]:
        """Pushes each item with its time. That is faster than a `push` for each."""
        detections = []
        packets: list[Chunk] = []
        for item, time in items:
            _check_item(item, time)
            if isinstance(item, Frame | MacroblockMap):
                detections += self._push_packets(packets)
                packets = []
                detections += self._analyse([self._timed(item, time)])
            else:
                packets.append((bytes(item), time))
        return detections + self._push_packets(packets)

    def set_draft(self, draft: bool) -> list[Detection]:
        """Turns the loop filter off, which saves a quarter of the work, or on again.

        Call it just before a key picture. Returns the detections of what the decoder still held.
        """
        self._is_draft = draft
        return self._analyse(self._feed.set_draft(draft)) if self._feed else []

    def keep_frame_current(self, wanted: bool) -> None:
        """With `sampling`, has even a quiet camera decoded at once, as a view of `frame` needs."""
        self._keeps_frame_current = wanted

    def skip(self, item: bytes | Frame, time: float | None = None) -> None:
        """Takes the next packet or frame without looking at it, to catch up. Not for MPEG-1/2."""
        _check_item(item, time)
        if isinstance(item, Frame):
            self._keep_frame(item, time)
        elif self._feed and self._decodes_pixels and not isinstance(item, MacroblockMap):
            self._feed.skip(bytes(item), time)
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
            if self._analysis.pipeline:
                return packets, self.push(frame, time)
            block_map = measure_frame(frame, self._keep_frame(frame, time))
            set_vectors(block_map, encoder.vectors)
            return packets, self._analyse([block_map])
        if frame is not None:
            self._frame_times[next(self._encoded)] = self._keep_frame(frame, time)
        feed = self._encoded_feed = self._encoded_feed or Feed(CODECS["mpeg2"], None)
        detections = []
        for packet in packets:
            shown = self._frame_times.pop(packet.index, None)
            detections += self._analyse(feed.decode(bytes(packet), shown))
        return packets, detections

    def flush(self) -> list[Detection]:
        """Ends the stream and its event. What is pushed next, as after a reconnection, is learnt
        anew, and its frames, objects and events go on with the next numbers."""
        detections = []
        for feed in self._feeds:
            detections += self._analyse(_restarting(feed, feed.flush()))
        detections += self._analysis.flush()
        self._skipped = self.skipped_pictures
        self._encoded_feed = None
        self._feed = self._open_feed()
        return detections

    @property
    def event(self) -> Event | None:
        """The event in progress."""
        return self._analysis.events.event

    @property
    def frame(self) -> Frame | None:
        """The last frame that was pushed or decoded. MPEG-1/2 packets and maps give none."""
        decoded = self._feed.last_frame() if self._feed and self._decodes_pixels else None
        return decoded or self._frame

    @property
    def is_quiet(self) -> bool:
        """Whether `sampling` is on, and it has seen nothing move up to the last frame pushed."""
        pipeline = self._analysis.pipeline
        return pipeline is not None and pipeline.is_quiet

    @property
    def skipped_pictures(self) -> int:
        """How many pictures could not be decoded."""
        return self._skipped + sum(feed.tally.skipped_pictures for feed in self._feeds)

    @property
    def _feeds(self) -> list[Feed]:
        return [feed for feed in (self._feed, self._encoded_feed) if feed]

    @property
    def _decodes_pixels(self) -> bool:
        return self._codec is not None and not self._codec.maps_stand_alone

    def _open_feed(self) -> Feed | None:
        if self._codec is None:
            return None
        pipeline = self._analysis.pipeline
        feed = Feed(self._codec, pipeline, extradata=self._extradata, period=self._period)
        feed.set_draft(self._is_draft)
        return feed

    def _push_packets(self, packets: list[Chunk]) -> list[Detection]:
        if not packets:
            return []
        if self._feed is None:
            raise SettingError(
                'a detector takes bytes only if it has a codec, such as codec="h264"'
            )
        if pipeline := self._analysis.pipeline:
            # The end of an event must not be told late.
            pipeline.set_holding(not (self._keeps_frame_current or self.event))
        # A B picture's map must not still wait when the pipeline begins to decode.
        detections = self._analysis.drain() if self._has_pushed_map else []
        self._has_pushed_map = False
        return detections + self._analyse(_restarting(self._feed, self._feed.decode_many(packets)))

    def _timed(self, item: Frame | MacroblockMap, time: float | None) -> Frame | MacroblockMap:
        """Returns a copy of the item, with the time at which it is to be analysed."""
        if isinstance(item, Frame):
            return replace(item, time=self._keep_frame(item, time))
        return MacroblockMap(
            item.data, replace(item.info, time=item.time if time is None else time)
        )

    def _keep_frame(self, frame: Frame, time: float | None) -> float:
        """Keeps the frame and returns its time. Frames that were made without one all say 0."""
        if time is None:
            is_untimed = frame.time == 0 and self._last_time is not None
            time = (self._last_time or 0) + self._period if is_untimed else frame.time
        self._frame = frame
        self._last_time = time
        return time

    def _analyse(self, items: Iterable[Decoded]) -> list[Detection]:
        detections = []
        for item in items:
            if isinstance(item, MacroblockMap) and self._analysis.pipeline:
                self._has_pushed_map = True
            detections += self._analysis.push(item)
        return detections


def _restarting(feed: Feed, items: Iterator[Decoded]) -> Iterator[Decoded]:
    try:
        yield from items
    except InputError:
        feed.restart()
        raise


def _check_time(time: float | None) -> None:
    if time is not None:
        check_number("time", time, -_MAX_TIME, _MAX_TIME)


def _check_item(item: object, time: float | None) -> None:
    _check_time(time)
    if not isinstance(item, bytes | bytearray | memoryview | Frame | MacroblockMap):
        kind = type(item).__name__
        raise InputError(f"a detector takes bytes, a Frame or a MacroblockMap, not a {kind}")
