"""Messages on their way in, from Kafka or from a file."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

from sketchbank.arrays import Array
from sketchd.decode.base import MISSING


class Batch(ABC):
    """Consecutive messages of one topic or file."""

    topic: str
    values: Sequence[bytes | None]

    def timestamps(self) -> Array | None:
        """Each message's Kafka time in ms, below 1 where it has none; None for a file."""
        return None

    def metadata(self, path: str) -> list[Any]:
        """Each message's `$topic`, `$key` or `$header.NAME`."""
        value = self.topic if path == "$topic" else MISSING
        return [value] * len(self.values)

    @abstractmethod
    def locate(self, index: int) -> str:
        """Where a person can find this message."""
