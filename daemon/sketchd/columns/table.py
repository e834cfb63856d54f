"""A batch's fields as typed columns, each converted once, with the problems met on the way."""

import weakref
from collections.abc import Callable
from functools import cache, partial, reduce
from itertools import chain, repeat
from operator import is_
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np

from sketchbank import hash_texts
from sketchbank.arrays import Array
from sketchd.columns import steps
from sketchd.columns.addresses import Addresses, addresses_of
from sketchd.columns.flags import Flags, flags_of
from sketchd.columns.lookup import looked_up
from sketchd.columns.numbers import Numbers, constant, number_of, numbers_of
from sketchd.columns.parts import Parts, parts_of
from sketchd.columns.protocols import protocol_names
from sketchd.columns.text import ABSENT, is_absent, texts_of
from sketchd.config.stream import Stream
from sketchd.decode.paths import MISSING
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
        self.seed = seed
        self._raw = raw
        self._converted: dict[tuple[str, str], Any] = {}
        self._unreadable: dict[str, dict[Reason, list[int]]] = {}
        """By field and reason, the records whose value could not be converted."""
        self._products: dict[tuple[Any, ...], Numbers] = {}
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

    @classmethod
    def written(cls, stream: Stream, seed: int, name: str, values: list[Any]) -> Texts:
        """Treat these as a field's values, as a person would write them."""
        field = stream.field(name)
        if field.prefix:
            values = [each.partition("/")[0] if type(each) is str else each for each in values]
        table = cls(stream, seed, {}, len(values))
        table._converted["raw", name] = steps.normalize(values) if field.normalize else list(values)
        return table.text(name)

    def found(self, name: str) -> list[Any]:
        """The field's values after the steps that come before its type."""
        return self._once("found", name, self._find)

    def raw(self, name: str) -> list[Any]:
        """The same, with its default in place of those that are absent."""
        return self._once("raw", name, self._with_default)

    def text(self, name: str) -> Texts:
        return self._once("text", name, self._text)

    def number(self, name: str) -> Numbers:
        return self._once("number", name, self._number)

    def product(self, amount: str | None, rates: tuple[str, ...], factor: float) -> Numbers:
        """Of a field, some sampling rates and a number. Many measures ask for the same one."""
        key = amount, rates, factor
        if key not in self._products:
            factors = [self.number(amount)] if amount else []
            factors += map(self._rate, rates)
            if factor != 1 or not factors:
                factors.append(constant(factor, self.count))
            self._products[key] = reduce(Numbers.times, factors)
        return self._products[key]

    def address(self, name: str) -> Addresses:
        return self._once("address", name, self._address)

    def flags(self, name: str) -> Flags:
        return self._once("flags", name, self._flags)

    def missing(self, name: str) -> Array:
        """Which records have no such field at all, not even an empty one."""
        return np.fromiter(map(is_, self.raw(name), repeat(MISSING)), bool, self.count)

    def flag(self, reason: Reason, records: Array, name: str) -> None:
        """Note a problem. A record counts once for each reason, however many rules meet it."""
        if records.any():
            by_field = self.flagged.setdefault(reason, {})
            by_field[name] = records | by_field.get(name, False)

    def unreadable(self, name: str) -> Array:
        """Which records have a value that could not be converted."""
        marks = np.zeros(self.count, bool)
        marks[list(chain.from_iterable(self._unreadable.get(name, {}).values()))] = True
        return marks

    def flag_unreadable(self, name: str, among: Array) -> Array:
        """Flag those of these records whose value could not be converted, and return them."""
        unreadable = np.zeros(self.count, bool)
        for reason, indexes in self._unreadable.get(name, {}).items():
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

    def _find(self, name: str) -> list[Any]:
        field = self.stream.field(name)
        columns = [self._finished(other) for other in field.of]
        columns += [self._at(name, path) for path in self.stream.paths(name)]
        if len(columns) > 1 and name in self.stream.rate_fields:
            columns = list(map(_without_zeros, columns))
        taken = (
            steps.first_present(columns)
            if field.join is None
            else steps.joined(columns, field.join)
        )
        # What could not be read on the way is this field's problem, if it is left without a value.
        for other in self.stream.made_of(name):
            for reason, rows in self._unreadable.get(other, {}).items():
                self._note_unreadable(name, reason, [r for r in rows if is_absent(taken[r])])
        if not field.lookup:
            return steps.shaped(taken, field)
        spelt_by = self.stream.spelt_by(field.of[0])
        written = partial(Table.written, self.stream, self.seed, spelt_by)
        return looked_up(taken, self.stream.tables[name], lambda keys: written(keys).texts)

    def _finished(self, name: str) -> list[Any]:
        """A field's values after all of its steps."""
        if self.stream.field(name).type == "text":
            return self.raw(name)
        texts: list[Any] = self.text(name).texts
        if "" not in texts:
            return texts
        return [
            raw if raw is MISSING else text for text, raw in zip(texts, self.raw(name), strict=True)
        ]

    def _at(self, name: str, path: str) -> list[Any]:
        whole = self.stream.whole_of(name, path)
        if whole is None:
            return self._decoded(path)
        return self._once("parts", whole, self._parts_of).columns[path.removeprefix(f"{whole}.")]

    def _parts_of(self, name: str) -> Parts:
        format = self.stream.field(name).format or ""
        parts = parts_of(self.raw(name), format, self.stream.parts_read(name))
        self._note_unreadable(name, Reason.MALFORMED, parts.bad)
        return parts

    def _with_default(self, name: str) -> list[Any]:
        values, default = self.found(name), self.stream.field(name).default
        if default is None or set(map(type, values)) <= {int, float}:
            return values
        filled = steps.with_default(values, default)
        for row in chain.from_iterable(self._unreadable.get(name, {}).values()):
            filled[row] = values[row]
        return filled

    def _note_unreadable(self, name: str, reason: Reason, rows: list[int]) -> None:
        if rows:
            self._unreadable.setdefault(name, {}).setdefault(reason, []).extend(rows)

    def _text(self, name: str) -> Texts:
        field = self.stream.field(name)
        if field.type == "ip":
            texts = self.address(name).texts(field.prefix)
        elif field.type == "number":
            texts = self.number(name).texts()
        elif field.type == "flags":
            texts = self.flags(name).texts()
        else:
            texts, bad = texts_of(self.raw(name))
            self._note_unreadable(name, Reason.BAD_TEXT, bad)
            if field.type == "protocol":
                texts = protocol_names(texts)
        hashes = hash_texts(texts, self.seed)
        empty, dash = _absent_hashes(self.seed)
        present = (hashes != empty) & (hashes != dash)
        return Texts(texts, hashes, present)

    def _number(self, name: str) -> Numbers:
        numbers, bad = numbers_of(self.raw(name))
        self._note_unreadable(name, Reason.BAD_NUMBER, bad)
        return numbers

    def _rate(self, name: str) -> Numbers:
        """Routers send 0 or nothing until they know their rate, which means the default."""
        rates, default = self.number(name), number_of(self.stream.field(name).default)
        return rates.filled(~(rates.real > 0), default or 1)

    def _address(self, name: str) -> Addresses:
        addresses = addresses_of(self.raw(name))
        self._note_unreadable(name, Reason.BAD_ADDRESS, addresses.bad)
        return addresses

    def _flags(self, name: str) -> Flags:
        flags = flags_of(self.raw(name))
        self._note_unreadable(name, Reason.BAD_FLAGS, flags.bad)
        return flags


class _Part(Table):
    """Its problems are those of the whole table."""

    def __init__(self, whole: Table, rows: Array) -> None:
        super().__init__(whole.stream, whole.seed, {}, len(rows))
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


def _without_zeros(values: list[Any]) -> list[Any]:
    """A router sends 0 until it knows its rate."""
    if values.count(MISSING) == len(values):
        return values
    zeros = np.flatnonzero(numbers_of(values)[0].real == 0)
    emptied = np.fromiter(values, object, len(values))
    emptied[zeros] = None
    listed: list[Any] = emptied.tolist()
    return listed


@cache
def _absent_hashes(seed: int) -> Array:
    return hash_texts(ABSENT, seed)
