"""What has happened before the tests look: two days of events, and a theft."""

from datetime import datetime, time, timedelta
from zoneinfo import ZoneInfo

from macroblock.recorder.events import Event
from support import cameras, scenes

INDIA = ZoneInfo("Asia/Kolkata")
FIRST_DAY = datetime.combine(datetime.now(INDIA) - timedelta(days=3), time(), INDIA)
PARCEL = 60, 180, 32, 32
"""This is the parcel's box, in a picture of 320x240."""


def _old_event(number):
    start = FIRST_DAY.timestamp() + 60 + 1200 * number
    end = start + 1 + 3 * (number % 4)
    zones = ["path"] * (number % 5 < 2)
    label = [None, "person", "animal"][number % 3]
    seen = {"id": 1, "box": [0, 0, 1, 1], "zones": zones, "start": start, "end": end}
    return Event(
        "gone", "motion", start, start, end, zones=zones, objects=[seen | {"label": label}]
    )


OLD_EVENTS = [_old_event(number) for number in reversed(range(120))]
"""There are three in each hour, and the newest is first."""


def theft():
    """Gives a clip of three visitors. The second, who alone is bright, takes the parcel at 8 s.

    The thief stoops over it for a second and more, since the index has whole seconds.
    """
    left, top, width, height = PARCEL
    parcel = {"width": width, "height": height, "luma": 30, "cb": 80}
    actors = [
        scenes.Walker(left, top, 0, first=0, last=199, **parcel),
        scenes.Walker(10, 20, 8, first=25, last=59),
        scenes.Walker(284, 170, -8, first=142, stop=170, last=199, luma=230),
        scenes.Walker(left, top, 8, first=200, last=228, **parcel),
        scenes.Walker(60, 170, 8, first=200, last=228, luma=230),
        scenes.Walker(280, 40, -8, first=315, last=349),
    ]
    return cameras.coded(list(scenes.scene(360, *actors)), "mpeg2")
