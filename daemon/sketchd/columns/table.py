"""A batch's fields as typed columns, each converted once, with the problems met on the way."""

import weakref
from collections.abc import Callable
from functools import cache
from itertools import repeat
from operator import is_
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np

from sketchbank import hash_texts
from sketchbank.arrays import Array
from sketchd.columns.addresses import Addresses, addresses_of
from sketchd.columns.numbers import Numbers, numbers_of
from sketchd.columns.protocols import protocol_names
from sketchd.columns.text import ABSENT, cut, is_absent, texts_of
from sketchd.config.schema import Stream
from sketchd.decode.base import MISSING
from sketchd.metrics import Reason

T = TypeVar("T")


class Texts(NamedTuple):
    texts: list[str]
    hashes: Array
    present: Array


class Table:
    """The columns of one batch, by the names that rules use."""

    def __init__(self, stream: Stream, seed: int, raw: dict[str, list[Any]], count: int) -> None:
        self.stream = stream
        self.count = count
        self.flagged: dict[Reason, dict[str, Array]] = {}
        """The records that have each kind of problem, by the field at fault."""
        self._seed = seed
        self._raw = raw
        self._converted: dict[tuple[str, str], Any] = {}
        self._unreadable: dict[str, dict[Reason, list[int]]] = {}
        """By field and reason, the records whose value could not be converted."""
        self._parts: dict[bytes, Table] = {}

    def part(self, kept: Array) -> "Table":
        """A table of just these records, so that no other's values are converted."""
        key = np.packbits(kept).tobytes()  # rules with the same `where` share it
        if key not in self._parts:
            self._parts[key] = _Part(weakref.proxy(self), np.flatnonzero(kept))
        return self._parts[key]

    @property
    def rows(self) -> Array | slice:
        """Which of the batch's records it has."""
        return slice(None)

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
            by_field = self.flagged.setdefault(reason, {})
            by_field[name] = records | by_field.get(name, False)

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

    def _decoded(self, path: str) -> list[Any]:
        return self._raw[path]

    def _read(self, name: str) -> list[Any]:
        values = self._decoded(self.stream.path(name))
        field = self.stream.field(name)
        if field.pattern:
            values = cut(values, field.pattern)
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
        empty, dash = _absent_hashes(self._seed)
        present = (hashes != empty) & (hashes != dash)
        return Texts(texts, hashes, present)

    def _number(self, name: str) -> Numbers:
        numbers, bad = numbers_of(self.raw(name))
        self._unreadable.setdefault(name, {})[Reason.BAD_NUMBER] = bad
        return numbers

    def _address(self, name: str) -> Addresses:
        addresses = addresses_of(self.raw(name))
        self._unreadable.setdefault(name, {})[Reason.BAD_ADDRESS] = addresses.bad
        return addresses


class _Part(Table):
    """Its problems are those of the whole table."""

    def __init__(self, whole: Table, rows: Array) -> None:
        super().__init__(whole.stream, whole._seed, {}, len(rows))
        self._whole, self._rows = whole, rows

    @property
    def rows(self) -> Array:
        outer = self._whole.rows
        return self._rows if isinstance(outer, slice) else outer[self._rows]

    def flag(self, reason: Reason, records: Array, name: str) -> None:
        if records.any():
            in_whole = np.zeros(self._whole.count, bool)
            in_whole[self._rows] = records
            self._whole.flag(reason, in_whole, name)

    def _decoded(self, path: str) -> list[Any]:
        if path not in self._raw:
            self._raw[path] = list(map(self._whole._decoded(path).__getitem__, self._rows.tolist()))
        return self._raw[path]


@cache
def _absent_hashes(seed: int) -> Array:
    return hash_texts(ABSENT, seed)
