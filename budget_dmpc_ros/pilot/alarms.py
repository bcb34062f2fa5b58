"""The alarms that a pilot raises for the operator."""

import math
from typing import NamedTuple


class _Alarm(NamedTuple):
    """One alarm: its text, and the time until which it is active."""

    text: str
    until: float


class Alarms:
    """The set of a pilot's active alarms, each of which lasts a little longer than its cause.

    There is one alarm of each kind. It keeps its first text until its cause has been gone for `linger` seconds.

    Attributes:
        raised_count: The number of alarms that were ever raised.
    """

    def __init__(self, linger: float) -> None:
        self._linger = linger
        self._alarms: dict[str, _Alarm] = {}
        self._new_texts: dict[str, str] = {}
        self.raised_count = 0

    def raise_alarm(self, kind: str, text: str, now: float) -> None:
        """Raise an alarm, or prolong the active one of that kind."""
        alarm = self._alarms.get(kind, _Alarm("", -math.inf))
        if now > alarm.until:
            self._new_texts[kind] = text
            self.raised_count += 1
        else:
            text = alarm.text
        self._alarms[kind] = _Alarm(text, now + self._linger)

    def active(self, now: float) -> list[str]:
        """Return the texts of the active alarms."""
        return [alarm.text for alarm in self._alarms.values() if now <= alarm.until]

    def take_new(self) -> list[str]:
        """Return the texts of the alarms that have been raised since the last call."""
        texts = list(self._new_texts.values())
        self._new_texts = {}
        return texts

    def clear(self) -> None:
        """Forget all alarms."""
        self._alarms = {}
        self._new_texts = {}
