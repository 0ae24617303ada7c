"""Decides which footage is deleted, and when. docs/design/storage.md gives the rules."""

import time
from collections import Counter, deque
from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import dataclass
from datetime import UTC, datetime
from itertools import islice
from typing import Literal, TypeAlias

from pydantic import BaseModel, ConfigDict, ValidationError

from macroblock.containers.output import sync_folder, whole_file
from macroblock.errors import FileError, LimitError
from macroblock.recorder.config.values import DAY
from macroblock.recorder.log import log
from macroblock.recorder.storage import recovery
from macroblock.recorder.storage.archive import Archive
from macroblock.recorder.storage.index import ProtectedSpan
from macroblock.recorder.storage.monitor import Monitor
from macroblock.recorder.storage.policy import Policy, Rule, show_bytes
from macroblock.recorder.storage.segment import Segment
from macroblock.video.reader import counted

Reason: TypeAlias = Literal["age", "size", "space"]

FILE_NAME = "retention.json"
MAX_PROTECTED_SPANS = 1000
GRACE_SECONDS = 10.0
"""Space that another program takes counts only once it has stayed taken for this long."""
_HELD_FRACTION = 0.25
"""New settings that would at once delete more than this much of the footage need confirming."""
_FLOOR_FRACTION = 0.9
"""Lack of space deletes no footage below this much of the last day's peak."""
_INDEX_BYTES = 1 << 20
"""The index's own files can grow by this much, which even a small archive must make way for."""
_HEADROOM = 4 << 20
"""This much is kept free even with a `min_free` of 0, so that writes seldom have to wait."""
_FULL_BYTES = 32 << 10
_MAX_DELETIONS_AT_ONCE = 200
_SUMMARY_SECONDS = 600.0
_WARNING_SECONDS = 60.0
_REASONS: dict[Reason, str] = {
    "age": "past the maximum age",
    "size": "to stay within max_size",
    "space": "for lack of disk space",
}


class _State(BaseModel):
    """What retention.json holds. It is apart from the index, which may be deleted and rebuilt."""

    model_config = ConfigDict(extra="forbid")

    version: Literal[1] = 1
    accepted: Policy | None = None
    protected: list[ProtectedSpan] = []
    peak_bytes: int = 0
    peak_time: float = 0.0


@dataclass(frozen=True)
class HeldDeletion:
    """Footage that is deleted only once the user confirms it."""

    cause: Literal["settings", "space"]
    bytes: int
    description: str


class Retention:
    """Only one thread at a time may call it. Any thread may read its attributes."""

    def __init__(
        self, archive: Archive, monitor: Monitor, wanted: Policy, *, is_confirmed: bool
    ) -> None:
        """`is_confirmed` lets the first policy delete any amount."""
        self._confirmed = wanted if is_confirmed else None
        self._archive, self._monitor, self._volume = archive, monitor, archive.volume
        self._path = archive.folder / FILE_NAME
        self._state, self._saved = _State(), _State()
        self.wanted = wanted
        """This is what the settings ask for. Any thread may replace it."""
        self._reviewed: Policy | None = None
        self._reviewed_at = 0.0
        self._in_force = Policy()
        self._approved_bytes = 0
        """This much may be deleted below the floor, because `min_free` was raised."""
        self._start_up_budget: float | None = None
        self._capacities: deque[tuple[float, int]] = deque()
        self._squeezed_until = 0.0
        self._has_more = False
        self._summary = _DeletionSummary()
        self.held: HeldDeletion | None = None
        self.disk_size = self.free = self.capacity = 0
        """The capacity is the footage's size plus the free space."""
        self.protected_bytes: Counter[str] = Counter()
        self.deleted_segments = 0
        self.deleted_bytes: Counter[Reason] = Counter()

    @property
    def protected(self) -> list[ProtectedSpan]:
        return self._state.protected

    @property
    def usable_bytes(self) -> int:
        """This much unprotected footage fits on the disk, whatever `max_size` is."""
        taken = self._space_wanted(self._in_force) + self.protected_bytes.total()
        return max(self.capacity - taken, 0)

    @property
    def has_work(self) -> bool:
        """Says whether `enforce` should run now instead of at the next round."""
        free = self.capacity - self._archive.bytes_by_camera().total()
        is_short = free < self._space_wanted(self._in_force)
        return self._has_more or is_short or self.wanted is not self._reviewed

    def load(self) -> None:
        """Reads the state file. A damaged one is an error, since it says what is protected."""
        self.disk_size = self._volume.disk_size()
        try:
            self._state = _State.model_validate_json(self._path.read_bytes())
        except (FileNotFoundError, NotADirectoryError):
            self._state = _State()
        except ValidationError:
            raise FileError(
                f"{self._path} is damaged, or needs a later macroblock; "
                "deleting it removes the protection of all footage"
            ) from None
        self._saved = self._state.model_copy()

    def start(self) -> None:
        """Takes up an archive that has just been opened."""
        self._reviewed = None
        self._start_up_budget = None
        if self._confirmed:
            self._state.peak_bytes = 0
        self._set_protected(self._state.protected)
        # Footage that was removed by hand must not leave the floor out of reach.
        if self._unprotected_bytes().total() < self._state.peak_bytes / 2:
            self._state.peak_bytes = 0
        self.measure(is_blocked=False)

    def make_space_to_open(self) -> bool:
        """Deletes the oldest segment of a disk that is too full to open the index."""
        with closing(recovery.lock_folder(self._archive.folder)):
            total, segments = recovery.sealed_segments(self._archive.folder)
            if self._start_up_budget is None:
                peak = (
                    self._state.peak_bytes if total < self._state.peak_bytes < 2 * total else total
                )
                self._start_up_budget = total - _floor(peak)
            for segment in segments if self._start_up_budget > 0 else ():
                if not any(span.covers(segment) for span in self.protected):
                    self._start_up_budget -= segment.size
                    self._delete(segment, "space")
                    return True
        return False

    def measure(self, *, is_blocked: bool) -> None:
        """Notes the free space. `is_blocked` says that a write is waiting for some."""
        footage = self._archive.bytes_by_camera().total()
        self.free = self._volume.free_bytes()
        is_full = is_blocked or self.free < _FULL_BYTES
        problem = f"the disk of {self._archive.folder} is full"
        self._monitor.set_fault("full", problem if is_full else None)

        now = time.monotonic()
        # A quota, or a lack of inodes, refuses writes although there seems to be space.
        self._capacities.append((now, footage + (0 if is_blocked else self.free)))
        while self._capacities[0][0] < now - GRACE_SECONDS:
            self._capacities.popleft()
        capacity = max(capacity for _, capacity in self._capacities)
        has_shrunk = self.capacity - capacity > max(self.capacity / 100, _INDEX_BYTES)
        if has_shrunk and capacity - footage < self._space_wanted(self._in_force):
            self._squeezed_until = now + _WARNING_SECONDS
        self.capacity = capacity

    def enforce(self) -> bool:
        """Deletes what is due. Returns True if more may be."""
        self.protected_bytes = self._archive.index.protected_bytes()
        is_stale = self.held and time.monotonic() - self._reviewed_at > _SUMMARY_SECONDS
        if self.wanted is not self._reviewed or is_stale or self._confirmed:
            self._review()
        self._follow_peak()
        count, is_at_floor = 0, False
        for segment, reason in islice(self._due(self._in_force), _MAX_DELETIONS_AT_ONCE):
            if reason == "space" and self._approved_bytes > 0:
                self._approved_bytes -= segment.size
                self._state.peak_bytes -= segment.size
            elif reason == "space":
                is_at_floor = self._unprotected_bytes().total() <= _floor(self._state.peak_bytes)
                if is_at_floor:
                    break
            else:
                self._state.peak_bytes -= segment.size
            self._delete(segment, reason)
            count += 1
        self._report_space(is_at_floor)
        self._summary.write_if_due()
        self._archive.forget_deleted()
        self._save_if_changed()
        self._has_more = count == _MAX_DELETIONS_AT_ONCE
        return self._has_more

    def expire_events(self) -> None:
        for camera in self._archive.index.cameras_with_events():
            if max_age := self._in_force.rule_for(camera).event_max_age:
                self._archive.index.forget_events(time.time() - max_age, camera)

    def confirm(self) -> None:
        """Lets the held deletion go ahead."""
        if self.held and self.held.cause == "space":
            self._state.peak_bytes = 0
        elif self.held:
            self._confirmed = self._reviewed
        self._hold(None)

    def protect(self, span: ProtectedSpan) -> None:
        """Adds a span, or replaces the one that has its id."""
        others = [other for other in self.protected if other.id != span.id]
        if len(others) >= MAX_PROTECTED_SPANS:
            raise LimitError(f"at most {MAX_PROTECTED_SPANS:,} spans can be protected")
        self._change_protected([*others, span])

    def unprotect(self, span_id: str) -> None:
        self._change_protected([span for span in self.protected if span.id != span_id])

    def close(self) -> None:
        self._summary.write()

    def _review(self) -> None:
        """Puts the wanted policy in force, or holds it if it would delete too much at once."""
        self._reviewed, self._reviewed_at = self.wanted, time.monotonic()
        is_confirmed, self._confirmed = self._confirmed is self._reviewed, None
        accepted = self._state.accepted or Policy()
        sizes = self._archive.bytes_by_camera()
        # A camera that was removed keeps its own limits for as long as it has footage.
        cameras = dict.fromkeys(sizes, Rule())
        cameras |= {name: rule for name, rule in accepted.cameras.items() if name in sizes}
        wanted = self._reviewed.model_copy(update={"cameras": cameras | self._reviewed.cameras})
        if wanted != accepted:
            agreed = wanted.agreed_with(accepted, self.disk_size)
            anyway = {segment for segment, _ in self._due(agreed)}
            extra: Counter[str] = Counter()
            for_space = 0
            for segment, reason in self._due(wanted):
                if segment not in anyway:
                    extra[segment.camera] += segment.size
                    for_space += segment.size if reason == "space" else 0
            if not is_confirmed and (
                part := _too_much(extra, self._unprotected_bytes(), wanted, accepted)
            ):
                self._in_force = agreed
                size = extra.total()
                text = f"the new retention settings would delete {show_bytes(size)} at once, {part}"
                self._hold(HeldDeletion("settings", size, text))
                return
            self._approved_bytes = for_space
        self._state.accepted = self._in_force = wanted
        if self.held and self.held.cause == "settings":
            self._hold(None)

    def _hold(self, held: HeldDeletion | None) -> None:
        self.held = held
        advice = "this is on hold until it is confirmed in Health, or with --confirm-deletion"
        self._monitor.set_fault("held", f"{held.description}; {advice}" if held else None)

    def _due(self, policy: Policy) -> Iterator[tuple[Segment, Reason]]:
        """Yields the segments that a policy would delete now, whatever the floor."""
        index, now = self._archive.index, time.time()
        sizes = self._unprotected_bytes()
        free = self.capacity - self._archive.bytes_by_camera().total()
        max_total = sizes.total() + free - self._space_wanted(policy)
        taken = set(self._archive.deleted)

        def take(
            segments: Iterator[Segment], reason: Reason, is_over: Callable[[], bool]
        ) -> Iterator[tuple[Segment, Reason]]:
            while is_over() and (segment := next(segments, None)):
                self._monitor.heartbeat()
                if segment not in taken:
                    taken.add(segment)
                    sizes[segment.camera] -= segment.size
                    yield segment, reason

        def due_at(camera: str, rule: Rule) -> Iterator[tuple[Segment, Reason]]:
            for has_event, max_age in ((False, rule.max_age), (True, rule.event_max_age)):
                if max_age:
                    expired = index.deletable_segments(camera, has_event, now - max_age)
                    yield from take(expired, "age", lambda: True)
            if limit := rule.max_size:
                yield from take(
                    index.deletable_segments(camera), "size", lambda: sizes[camera] > limit
                )

        for camera in list(sizes):
            yield from due_at(camera, policy.rule_for(camera))
        if max_size := policy.storage.max_size:
            yield from take(index.deletable_segments(), "size", lambda: sizes.total() > max_size)
        yield from take(index.deletable_segments(), "space", lambda: sizes.total() > max_total)

    def _space_wanted(self, policy: Policy) -> int:
        """Returns the bytes to keep free. A `min_free` that deleting cannot reach is set aside."""
        headroom = min(_HEADROOM, self.disk_size // 20)
        reserve = policy.reserve(self.disk_size)
        return max(reserve, headroom) if self._is_within_reach(reserve) else headroom

    def _is_within_reach(self, reserve: int) -> bool:
        return reserve < self.capacity - self.protected_bytes.total()

    def _report_space(self, is_at_floor: bool) -> None:
        if is_at_floor and not self.held:
            footage = self._unprotected_bytes().total()
            text = (
                "the disk is so short of space that over a tenth of the footage would go in a day"
            )
            self._hold(HeldDeletion("space", footage - _floor(footage), text))
        elif self.held and self.held.cause == "space":
            has_space = self.free >= self._space_wanted(self._in_force)
            if has_space and not is_at_floor:
                self._hold(None)
        problem = None
        if self.protected_bytes.total() > self.capacity / 2:
            problem = "protected footage takes over half of the space for recordings"
        elif not self._is_within_reach(self._in_force.reserve(self.disk_size)):
            problem = "other files leave less than min_free on the disk, even without any footage"
        elif time.monotonic() < self._squeezed_until:
            problem = "another program is filling the disk, so footage is deleted early"
        self._monitor.set_fault("low_space", problem)

    def _follow_peak(self) -> None:
        total, now = self._unprotected_bytes().total(), time.time()
        if total >= self._state.peak_bytes or abs(now - self._state.peak_time) > DAY:
            self._state.peak_bytes, self._state.peak_time = total, now

    def _unprotected_bytes(self) -> Counter[str]:
        return self._archive.bytes_by_camera() - self.protected_bytes

    def _delete(self, segment: Segment, reason: Reason) -> None:
        if self._archive.delete(segment):
            self.deleted_segments += 1
            self.deleted_bytes[reason] += segment.size
            self._summary.add(segment, reason)

    def _change_protected(self, spans: list[ProtectedSpan]) -> None:
        self._save(self._state.model_copy(update={"protected": spans}))
        before = self.protected_bytes.total()
        self._set_protected(spans)
        self._state.peak_bytes -= self.protected_bytes.total() - before

    def _set_protected(self, spans: list[ProtectedSpan]) -> None:
        self._state.protected = spans
        self._archive.index.set_protected(spans)
        self.protected_bytes = self._archive.index.protected_bytes()

    def _save_if_changed(self) -> None:
        state, saved = self._state, self._saved
        has_moved = abs(state.peak_bytes - saved.peak_bytes) > saved.peak_bytes / 20
        if (
            state.accepted != saved.accepted
            or has_moved
            or state.peak_time > saved.peak_time + 3600
        ):
            self._save(state.model_copy())

    def _save(self, state: _State) -> None:
        self._volume.check()
        with whole_file(self._path, overwrite=True) as file:
            file.write(state.model_dump_json(indent=1).encode() + b"\n")
        sync_folder(self._path.parent)
        self._saved = state


def _floor(peak_bytes: int) -> int:
    """Returns the size of footage below which lack of space deletes nothing."""
    allowance = max((1 - _FLOOR_FRACTION) * peak_bytes, min(_INDEX_BYTES, peak_bytes / 2))
    return round(peak_bytes - allowance)


def _too_much(extra: Counter[str], sizes: Counter[str], new: Policy, old: Policy) -> str | None:
    """Says what part of the footage `extra` is, if that is enough to need confirming."""
    if extra.total() > _HELD_FRACTION * sizes.total():
        return f"{extra.total() / sizes.total():.0%} of the footage"
    for camera, size in extra.items():
        has_changed = new.cameras.get(camera, Rule()) != old.cameras.get(camera, Rule())
        if has_changed and size > _HELD_FRACTION * sizes[camera]:
            return f"{size / sizes[camera]:.0%} of the footage of {camera}"
    return None


class _DeletionSummary:
    """Logs the first deletions at once, and later ones in one line for each reason."""

    def __init__(self) -> None:
        self._segments: Counter[Reason] = Counter()
        self._bytes: Counter[Reason] = Counter()
        self._newest: dict[Reason, float] = {}
        self._next_times: dict[Reason, float] = {}

    def add(self, segment: Segment, reason: Reason) -> None:
        self._segments[reason] += 1
        self._bytes[reason] += segment.size
        self._newest[reason] = max(self._newest.get(reason, 0), segment.end)

    def write_if_due(self) -> None:
        for reason in list(self._segments):
            if time.monotonic() >= self._next_times.get(reason, 0):
                self._write(reason)

    def write(self) -> None:
        for reason in list(self._segments):
            self._write(reason)

    def _write(self, reason: Reason) -> None:
        self._next_times[reason] = time.monotonic() + _SUMMARY_SECONDS
        log.info(
            "deleted %s (%s) %s; the newest ended at %s",
            counted(self._segments.pop(reason), "segment"),
            show_bytes(self._bytes.pop(reason)),
            _REASONS[reason],
            f"{datetime.fromtimestamp(self._newest.pop(reason), UTC):%Y-%m-%d %H:%M:%S} UTC",
        )
