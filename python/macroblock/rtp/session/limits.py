"""The limits on sessions: the range of a time setting, and a shared budget of bandwidth."""

from numbers import Real

from macroblock.errors import SettingError
from macroblock.media.validation import check_whole_numbers
from macroblock.rtp.errors import BudgetError

MAX_SECONDS = 10**7


def check_seconds(**settings: float | None) -> None:
    for setting, value in settings.items():
        if value is not None and not (isinstance(value, Real) and 0 <= value <= MAX_SECONDS):
            raise SettingError(f"{setting} is {value!r}; it must be 0 to {MAX_SECONDS:,} seconds")


class Budget:
    """A `limit` in bits a second that senders and servers share. None means no limit."""

    def __init__(self, limit: int | None = None) -> None:
        check_whole_numbers(limit=limit)
        self.limit = limit
        self._shares: dict[object, int] = {}

    @property
    def spent(self) -> int:
        """The bits a second that sessions have taken."""
        return sum(self._shares.values())

    def admit(self, session: object, bitrate: int) -> None:
        """Holds `bitrate` for the session until it is released, or raises BudgetError."""
        others = self.spent - self._shares.get(session, 0)
        if self.limit is not None and others + bitrate > self.limit:
            raise BudgetError(
                f"{bitrate:,} bit/s are needed, and {self.limit - others:,} "
                f"of the budget's {self.limit:,} are left"
            )
        self._shares[session] = bitrate

    def release(self, session: object) -> None:
        """Gives back what the session holds, if anything."""
        self._shares.pop(session, None)
