"""Admission control: a session starts only if its bit rate fits into what is left."""

from macroblock.media.validation import check_whole_numbers
from macroblock.rtp.errors import BudgetError


class Budget:
    """A `limit` in bits a second that senders and servers share. None means no limit."""

    def __init__(self, limit: int | None = None) -> None:
        check_whole_numbers(limit=limit)
        self.limit = limit
        self._shares: dict[object, int] = {}

    @property
    def spent(self) -> int:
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
