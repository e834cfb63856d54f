"""Logging to standard error: one line an event, without secrets, and not too often."""

import logging
import time
from collections.abc import Callable, Hashable, Iterable

log = logging.getLogger("sketchd")
_secrets: set[str] = set()


def hide(secrets: Iterable[str]) -> None:
    """Keep these strings out of everything that passes through `printable`."""
    _secrets.update(secrets)


def printable(text: str) -> str:
    """The text without secrets, and with line breaks and terminal controls spelt out."""
    for secret in sorted(_secrets, key=len, reverse=True):
        text = text.replace(secret, "***")
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


class _Formatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        when = time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime(record.created))
        lines = [f"{when} {record.levelname} {record.getMessage()}"]
        if record.exc_info:
            lines += self.formatException(record.exc_info).splitlines()
        return "\n".join(map(printable, lines))


def configure() -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(_Formatter())
    logging.basicConfig(level=logging.INFO, handlers=[handler], force=True)


class Throttle:
    """Lets each subject through at most once in a period."""

    def __init__(self, seconds: float = 60, clock: Callable[[], float] = time.monotonic) -> None:
        self._seconds, self._clock = seconds, clock
        self._next: dict[Hashable, float] = {}

    def allows(self, subject: Hashable) -> bool:
        now = self._clock()
        if now < self._next.get(subject, now):
            return False
        self._next[subject] = now + self._seconds
        return True
