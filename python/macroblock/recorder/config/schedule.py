"""Weekly periods such as "Mon-Fri 18:00-08:00", for notifications and for finding events."""

import re
from dataclasses import dataclass
from datetime import datetime, timedelta, tzinfo

_DAYS = ("mon", "tue", "wed", "thu", "fri", "sat", "sun")
_DAY = f"(?:{'|'.join(_DAYS)})"
_DAY_RANGE = f"{_DAY}(?:-{_DAY})?"
_TIME = "(?:[01]?[0-9]|2[0-3]):[0-5][0-9]|24:00"
_PERIOD = re.compile(
    f"(?P<days>{_DAY_RANGE}(?:,{_DAY_RANGE})*)? ?(?:(?P<start>{_TIME})-(?P<end>{_TIME}))?"
)
_MINUTES_A_DAY = 24 * 60


@dataclass(frozen=True)
class WeeklyPeriod:
    days: frozenset[int]
    """It starts on these days, where Monday is 0."""
    start: int
    end: int
    """These are minutes after midnight. An end that is not after the start is on the next day."""

    @staticmethod
    def parse(text: object) -> "WeeklyPeriod":
        """A ValueError's message completes "it must be ..."."""
        words = " ".join(text.lower().split()) if isinstance(text, str) else ""
        match = _PERIOD.fullmatch(re.sub(r" ?([-,]) ?", r"\1", words))
        if not words or not match:
            raise ValueError('like "Mon-Fri 18:00-08:00", "Sat,Sun" or "22:00-06:00"')
        days: set[int] = set()
        for day_range in (match["days"] or "mon-sun").split(","):
            first, last = _DAYS.index(day_range[:3]), _DAYS.index(day_range[-3:])
            days.update((first + step) % 7 for step in range((last - first) % 7 + 1))
        start, end = _minutes(match["start"] or "0:00"), _minutes(match["end"] or "24:00")
        return WeeklyPeriod(frozenset(days), start, end)

    def holds(self, moment: datetime) -> bool:
        """Says whether a local time is in the period."""
        day, minute = moment.weekday(), 60 * moment.hour + moment.minute
        end = self.end if self.end > self.start else self.end + _MINUTES_A_DAY
        began_today = day in self.days and self.start <= minute < end
        began_yesterday = (day - 1) % 7 in self.days and minute + _MINUTES_A_DAY < end
        return began_today or began_yesterday

    def latest(self, time: float, zone: tzinfo | None) -> tuple[float, float]:
        """Returns the UTC start and end of the last such period that began by a UTC time."""
        day = datetime.fromtimestamp(time, zone).replace(hour=0, minute=0, second=0, microsecond=0)
        end = self.end if self.end > self.start else self.end + _MINUTES_A_DAY
        while True:
            start_time = (day + timedelta(minutes=self.start)).timestamp()
            if day.weekday() in self.days and start_time <= time:
                return start_time, (day + timedelta(minutes=end)).timestamp()
            day -= timedelta(days=1)


def _minutes(time: str) -> int:
    hours, minutes = time.split(":")
    return 60 * int(hours) + int(minutes)
