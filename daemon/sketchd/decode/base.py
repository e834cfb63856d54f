"""What all formats share: a fast path in C, and a careful one for the messages that fail it."""

import re
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np

from sketchbank.arrays import Array
from sketchd.config.schema import Stream
from sketchd.metrics import Reason

T = TypeVar("T")
MAX_MESSAGE_BYTES = 8 << 20
MISSING: Any = object()
"""Stands in a column where the record has no such field. `None` means that it is there, empty."""

_LOOKS = [
    (re.compile(start, re.DOTALL), name)
    for start, name in (
        (rb"\x1f\x8b", "gzip"),
        (rb"\xff\xfe|\xfe\xff", "UTF-16"),
        (rb'\s*\[?\s*\{\s*"', "JSON"),
        (rb"\x00\x00.{3}[^{\[]", "Avro or protobuf from a Schema Registry"),
        (rb"<\d+>|\w{3} +\d+ \d\d:|\d{4}-\d\d-\d\dT\S+ ", "`format: syslog`"),
        (rb"\S+ \S+ \S+ \[\d+/", "`format: combined`"),
        (rb".{0,9}[\x00-\x08]", "binary data, such as protobuf"),
    )
]


class Refusal(NamedTuple):
    """Why a message, or a part of one, gave no record."""

    reason: Reason
    detail: str


class Records(NamedTuple):
    """A batch after decoding."""

    columns: dict[str, list[Any]]
    origins: Array
    """For each record, the index of its message."""
    refusals: list[tuple[int, Refusal]]


def attempt(results: Iterator[T], fill: T) -> tuple[list[T], list[int]]:
    """Drain a `map`, putting `fill` where its function raised. Also return those positions.

    A `map` carries on after an exception and `extend` keeps what it has, so the items that work
    cost no Python statement.
    """
    done: list[T] = []
    failed = []
    while True:
        try:
            done.extend(results)
        except Exception:  # whatever it was, the careful path looks at this item again
            failed.append(len(done))
            done.append(fill)
        else:
            return done, failed


def malformed(value: bytes, detail: str) -> Refusal:
    """Adds a guess at the real format, but none of the content, which may be secret."""
    guess = next((name for start, name in _LOOKS if start.match(value)), None)
    return Refusal(Reason.MALFORMED, f"{detail}; it looks like {guess}" if guess else detail)


class Decoder(ABC):
    """Reads the values at some paths from each record of a batch. Never raises on any bytes."""

    def __init__(self, stream: Stream, paths: Sequence[str]) -> None:
        self.stream, self.paths = stream, paths

    def decode(self, values: Sequence[bytes | None]) -> Records:
        fitting = values
        if max(map(len, filter(None, values)), default=0) > MAX_MESSAGE_BYTES:
            fitting = [
                value if len(value or b"") <= MAX_MESSAGE_BYTES else None for value in values
            ]
        records, failed = attempt(self._quickly(fitting), None)
        if not failed:
            return Records(self._columns(records), np.arange(len(records)), [])
        kept, refusals, after = [], [], 0
        counts = np.ones(len(values), np.int64)
        for index in failed:
            kept += records[after:index]
            before, after = len(kept), index + 1
            for outcome in self._examine(values[index]):
                if isinstance(outcome, Refusal):
                    refusals.append((index, outcome))
                else:
                    kept.append(outcome)
            counts[index] = len(kept) - before
        kept += records[after:]
        return Records(self._columns(kept), np.repeat(np.arange(len(values)), counts), refusals)

    def _examine(self, value: bytes | None) -> Iterable[Any]:
        if not value:
            return [Refusal(Reason.TOMBSTONE, "the message has no value")]
        if len(value) > MAX_MESSAGE_BYTES:
            return [Refusal(Reason.TOO_LARGE, f"it is over {MAX_MESSAGE_BYTES >> 20} MiB")]
        return self._carefully(value)

    def fields_in(self, value: bytes) -> list[str]:
        """The paths that this message has, to help someone who asked for another."""
        return self.stream.known_paths or []

    @abstractmethod
    def _quickly(self, values: Sequence[Any]) -> Iterator[Any]:
        """A `map` that gives each ordinary message's one record, and raises on any other."""

    @abstractmethod
    def _carefully(self, value: bytes) -> Iterable[Any]:
        """The records and refusals of any message."""

    @abstractmethod
    def _columns(self, records: list[Any]) -> dict[str, list[Any]]: ...
