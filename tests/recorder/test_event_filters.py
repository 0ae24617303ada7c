"""The index and the test in memory must pick the same events."""

from contextlib import closing
from dataclasses import replace
from datetime import datetime
from random import Random
from zoneinfo import ZoneInfo

import pytest
from hypothesis import given
from hypothesis import strategies as st
from stored_footage import T0, opened, record

from macroblock.recorder.config.schedule import WeeklyPeriod
from macroblock.recorder.events import Event
from macroblock.recorder.storage.event_filter import EventFilter
from macroblock.recorder.storage.index import Index

PARIS = ZoneInfo("Europe/Paris")
# The clocks go back on the third of these days.
FRIDAY = datetime(2023, 10, 27, tzinfo=PARIS).timestamp()


def seen(label, *zones):
    return {"id": 1, "box": [0, 0, 1, 1], "zones": [*zones], "start": 0, "end": 1, "label": label}


def random_event(random):
    start = FRIDAY + 1800 * random.randrange(250)  # so that some start together
    objects = [
        seen(random.choice([None, "person", "animal"]), *random.sample(["a", "a b"], zones))
        for zones in random.choices(range(3), k=2)
    ]
    return Event(
        *(random.choice("xy"), "motion", start, start, start + random.randrange(20)),
        zones=sorted({zone for each in objects for zone in each["zones"]}),
        objects=objects,
        alert=random.random() < 0.5,
        reviewed=random.random() < 0.5,
    )


EVENTS = [random_event(Random(seed)) for seed in range(200)]
EVENTS.sort(key=lambda event: (event.start, event.id), reverse=True)


@pytest.fixture(scope="module")
def index(tmp_path_factory):
    with closing(Index(tmp_path_factory.mktemp("index"), lambda _: (0, 0))) as index:
        index.put_events(EVENTS)
        yield index


def maybe(*values):
    return st.none() | st.sampled_from(values)


@given(
    st.builds(
        EventFilter,
        among=maybe((), ("x",)),
        start=maybe(FRIDAY + 90_000),
        end=maybe(FRIDAY + 360_000),
        zone=maybe("a", "a b", "b"),
        label=maybe("person", "animal"),
        min_duration=maybe(5),
        max_duration=maybe(15),
        hours=maybe(*map(WeeklyPeriod.parse, ("22:00-06:00", "Sat,Sun", "Sun 02:30-02:30"))),
        timezone=maybe(PARIS),
        is_reviewed=maybe(True, False),
        is_alert=maybe(True, False),
    )
)
def test_pages_of_the_index_hold_each_matching_event_once(index, wanted):
    found, page = [], index.events(wanted, 7)
    while page:
        found += page
        page = index.events(replace(wanted, before=(page[-1].start, page[-1].id)), 7)
    assert found == [event for event in EVENTS if wanted.matches(event)]


def test_hours_follow_the_wall_clock(index):
    found = index.events(EventFilter(hours=WeeklyPeriod.parse("22:00-06:00"), timezone=PARIS), 999)
    assert found == [e for e in EVENTS if not 6 <= datetime.fromtimestamp(e.start, PARIS).hour < 22]


def test_a_zone_and_a_label_must_be_those_of_one_object():
    objects = [seen("person", "path"), seen("vehicle", "road")]
    event = Event("door", "motion", 0, 0, 1, zones=["path", "road"], objects=objects)
    assert EventFilter(zone="path", label="person").matches(event)
    assert not EventFilter(zone="road", label="person").matches(event)


def test_an_event_that_is_reviewed_in_progress_stays_so(tmp_path):
    event = Event("door", "motion", T0, T0)
    with opened(tmp_path) as store:
        store.keep_event(event)
        store.set_reviewed([event.id], True)
        store.keep_event(replace(event, end=T0 + 1))
        assert [each.reviewed for each in store.events()] == [True]
    with opened(tmp_path) as store:
        assert store.events() == [replace(event, end=T0 + 1, reviewed=True)]


def test_labels_and_the_faults_between_segments_survive_a_rebuild(tmp_path):
    events = [
        Event("door", "motion", T0 + 20, T0, T0 + 21, objects=[seen("person")], alert=False),
        Event("door", "lost", T0 + 8, T0 + 8, T0 + 9, label="the disk was full"),
        Event("", "storage", T0 + 7, T0 + 7, T0 + 9, label="the disk is full"),
        Event("door", "offline", T0 + 3, T0 + 3, T0 + 6),
    ]
    with opened(tmp_path) as store:
        record(store, 2)
        for event in events:
            store.keep_event(event)
        store.set_reviewed([], True)  # This waits until they are saved.
        record(store, 2, T0 + 20)
    (tmp_path / "recordings" / "index.sqlite").unlink()
    with opened(tmp_path) as store:
        assert store.events() == events
        assert store.find_events(EventFilter(label="person"), 9) == events[:1]
