"""Tell systemd how we are, if it has asked."""

import os
import socket
import time
from contextlib import suppress


class Notifier:
    def __init__(self) -> None:
        # Removed, or supervised workers would speak for us.
        address = os.environ.pop("NOTIFY_SOCKET", "")
        self._address = "\0" + address[1:] if address.startswith("@") else address
        self._every = min(int(os.environ.get("WATCHDOG_USEC", "0")) / 2e6, 5)
        self._ping_at = 0.0

    def say(self, news: str) -> None:
        if self._address:
            with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as line:
                line.sendto(news.encode(), socket.MSG_DONTWAIT, self._address)

    def reloading(self) -> None:
        self.say(f"RELOADING=1\nMONOTONIC_USEC={time.monotonic_ns() // 1000}")

    def alive(self) -> None:
        """The main loop calls this on every round, also while Kafka is down."""
        if self._every and time.monotonic() >= self._ping_at:
            self._ping_at = time.monotonic() + self._every
            self.say("WATCHDOG=1")
