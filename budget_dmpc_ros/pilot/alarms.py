"""What a pilot has found wrong, kept for as long as it lasts and a little longer."""

import math


class Alarms:
    """An alarm of one kind keeps its first words until it has been quiet for `linger` seconds."""

    def __init__(self, linger: float) -> None:
        self._linger = linger
        self._raised: dict[str, tuple[str, float]] = {}
        self._news: dict[str, str] = {}
        self.raised_count = 0  # of all that were ever raised

    def raise_alarm(self, kind: str, text: str, now: float) -> None:
        """Raise an alarm, or keep it up."""
        first, until = self._raised.get(kind, ("", -math.inf))
        if now > until:
            first = self._news[kind] = text
            self.raised_count += 1
        self._raised[kind] = first, now + self._linger

    def active(self, now: float) -> list[str]:
        """Those that are up."""
        return [text for text, until in self._raised.values() if now <= until]

    def take_new(self) -> list[str]:
        """Those that have been raised since the last call."""
        news, self._news = self._news, {}
        return list(news.values())

    def clear(self) -> None:
        """Forget them all."""
        self._raised, self._news = {}, {}
