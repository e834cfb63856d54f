"""A batch's fields as typed columns, each converted once, with the problems met on the way."""

from collections.abc import Callable
from functools import cached_property
from itertools import repeat
from operator import is_
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np

from sketchbank import hash_texts
from sketchbank.arrays import Array
from sketchd.columns.addresses import Addresses
from sketchd.columns.numbers import Numbers, numbers_of
from sketchd.columns.protocols import protocol_names
from sketchd.columns.text import ABSENT, cut, is_absent, texts_of
from sketchd.config.patterns import compiled
from sketchd.config.schema import Stream
from sketchd.decode.base import MISSING
from sketchd.metrics import Reason

T = TypeVar("T")


class Texts(NamedTuple):
    texts: list[str]
    hashes: Array
    present: Array


class Flagged(NamedTuple):
    """The records that have one kind of problem, and the first of them with the field at fault."""

    records: Array
    example: int
    field: str


class Table:
    """The columns of one batch, by the names that rules use."""

    def __init__(self, stream: Stream, seed: int, raw: dict[str, list[Any]], count: int) -> None:
        self.stream = stream
        self.count = count
        self.flagged: dict[Reason, Flagged] = {}
        self._seed = seed
        self._raw = raw
        self._converted: dict[tuple[str, str], Any] = {}
        self._unreadable: dict[str, dict[Reason, list[int]]] = {}
        """By field and reason, the records whose value could not be converted."""

    def raw(self, name: str) -> list[Any]:
        """The field's values as decoded, or what its pattern cuts from them, or its default."""
        return self._once("raw", name, self._read)

    def text(self, name: str) -> Texts:
        return self._once("text", name, self._text)

    def number(self, name: str) -> Numbers:
        return self._once("number", name, self._number)

    def address(self, name: str) -> Addresses:
        return self._once("address", name, self._address)

    def convert(self, name: str, values: list[str]) -> Texts:
        """Treat these as the field's values, as a person would write them."""
        if self.stream.field(name).prefix:
            values = [value.partition("/")[0] for value in values]
        self._converted["raw", name] = list(values)
        return self.text(name)

    def missing(self, name: str) -> Array:
        """Which records have no such field at all, not even an empty one."""
        return np.fromiter(map(is_, self.raw(name), repeat(MISSING)), bool, self.count)

    def flag(self, reason: Reason, records: Array, name: str) -> None:
        """Note a problem. A record counts once for each reason, however many rules meet it."""
        if records.any():
            first = self.flagged.get(reason) or Flagged(records, int(records.argmax()), name)
            self.flagged[reason] = first._replace(records=first.records | records)

    def flag_unreadable(self, name: str, among: Array) -> Array:
        """Flag those of these records whose value could not be converted, and return them."""
        unreadable = np.zeros(self.count, bool)
        for reason, indexes in self._unreadable.get(name, {}).items():
            if indexes:
                bad = np.zeros(self.count, bool)
                bad[indexes] = among[indexes]
                self.flag(reason, bad, name)
                unreadable |= bad
        return unreadable

    def _once(self, kind: str, name: str, convert: Callable[[str], T]) -> T:
        if (kind, name) not in self._converted:
            self._converted[kind, name] = convert(name)
        return cast(T, self._converted[kind, name])

    @cached_property
    def _absent_hashes(self) -> Array:
        return hash_texts(ABSENT, self._seed)

    def _read(self, name: str) -> list[Any]:
        values = self._raw[self.stream.path(name)]
        field = self.stream.field(name)
        if field.pattern:
            values = cut(values, compiled(field.pattern))
        if field.default is None or set(map(type, values)) <= {int, float}:
            return values
        return [field.default if is_absent(value) else value for value in values]

    def _text(self, name: str) -> Texts:
        field = self.stream.field(name)
        if field.type == "ip":
            texts = self.address(name).texts(field.prefix)
        elif field.type == "number":
            texts = self.number(name).texts()
        else:
            texts, bad = texts_of(self.raw(name))
            self._unreadable.setdefault(name, {})[Reason.BAD_TEXT] = bad
            if field.type == "protocol":
                texts = protocol_names(texts)
        hashes = hash_texts(texts, self._seed)
        empty, dash = self._absent_hashes
        present = (hashes != empty) & (hashes != dash)
        return Texts(texts, hashes, present)

    def _number(self, name: str) -> Numbers:
        numbers, bad = numbers_of(self.raw(name))
        self._unreadable.setdefault(name, {})[Reason.BAD_NUMBER] = bad
        return numbers

    def _address(self, name: str) -> Addresses:
        addresses = Addresses(self.raw(name))
        self._unreadable.setdefault(name, {})[Reason.BAD_ADDRESS] = addresses.bad
        return addresses
