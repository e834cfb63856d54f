"""Messages on their way in, from Kafka or from a file."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, NamedTuple

from sketchbank.arrays import Array
from sketchd.decode.base import MISSING

MAX_SKEW = 60_000
"""How many ms a time may be ahead of its message's arrival, and still be believed."""


class Timestamps(NamedTuple):
    """For each Kafka message, in ms."""

    stamps: Array
    """Its Kafka timestamp; or, where that is absent or fast, its arrival."""
    arrivals: Array
    """When it reached Kafka, as far as it and the messages before it show."""
    is_fast: Array


class Batch(ABC):
    """Consecutive messages of one topic or file."""

    topic: str
    values: Sequence[bytes | None]
    timestamps: Timestamps | None = None
    """A file has none."""

    def metadata(self, path: str) -> list[Any]:
        """Each message's `$topic`, `$key` or `$header.NAME`."""
        value = self.topic if path == "$topic" else MISSING
        return [value] * len(self.values)

    @abstractmethod
    def locate(self, index: int) -> str:
        """Where a person can find this message."""
