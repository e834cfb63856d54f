"""A field's values in a batch: each distinct value once, and a code for each record."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property
from itertools import compress, count
from typing import Any

import numpy as np

from sketchbank.arrays import Array
from sketchd.decode.arrow import Texts, as_arrow, as_list, kernels
from sketchd.decode.values import ABSENT, NoValue

Gaps = dict[NoValue, Array]
"""For each kind of no value that occurs, which records have it."""


class Column:
    """Record `i` has `values[codes[i]]`. A step may make two of the values equal."""

    def __init__(self, values: list[Any], codes: Array) -> None:
        self.values, self.codes = values, codes

    @classmethod
    def of(cls, each: list[Any]) -> "Column":
        """From a value for each record. Null, the empty text and `-` become `ABSENT`."""
        try:
            places, codes = _numbered(each, len(each))
            values = list(places)
            # As keys, true is 1 and false is 0.
            is_mixed_up = (0 in places or 1 in places) and bool in set(map(type, each))
        except TypeError:  # a list or an object
            is_mixed_up = True
        if is_mixed_up:
            keys = [(id(value),) if type(value) in (list, dict, bool) else value for value in each]
            places, codes = _numbered(keys, len(each))
            values = list(dict(zip(keys, each, strict=True)).values())
        for empty in (None, "", "-", b"", b"-"):
            if empty in places:
                values[places[empty]] = ABSENT
        return cls(values, codes)

    @classmethod
    def combined(cls, columns: Sequence["Column"]) -> "Column":
        """Each value is a tuple, with one of each of these."""
        codes = columns[0].codes
        for column in columns[1:]:
            _, codes = np.unique(codes * len(column.values) + column.codes, return_inverse=True)
        _, examples, codes = np.unique(codes, return_index=True, return_inverse=True)
        return cls(list(zip(*(each.at(examples) for each in columns), strict=True)), codes)

    def __len__(self) -> int:
        return len(self.codes)

    def __getitem__(self, record: int) -> Any:
        return self.values[self.codes[record]]

    def at(self, records: Array | slice = slice(None)) -> list[Any]:
        """The value of each of these records."""
        return list(map(self.values.__getitem__, self.codes[records].tolist()))

    @cached_property
    def types(self) -> set[type]:
        return set(map(type, self.values))

    @cached_property
    def gaps(self) -> Gaps:
        if NoValue not in self.types:
            return {}
        places = defaultdict(list)
        for place, value in enumerate(self.values):
            if type(value) is NoValue:
                places[value].append(place)
        gaps = {}
        for kind, its_places in places.items():
            is_kind = np.zeros(len(self.values), bool)
            is_kind[its_places] = True
            gaps[kind] = is_kind[self.codes]
        return gaps

    @cached_property
    def present(self) -> Array:
        present = np.ones(len(self), bool)
        for gap in self.gaps.values():
            present &= ~gap
        return present

    def map(self, step: Callable[[Any], Any]) -> "Column":
        """The step sees each value once, and never a `NoValue`."""
        if NoValue not in self.types:
            return Column(list(map(step, self.values)), self.codes)
        return Column([v if type(v) is NoValue else step(v) for v in self.values], self.codes)

    def map_all(self, step: Callable[[list[Any]], Iterable[Any]]) -> "Column":
        """The same, for a step that takes all values at once."""
        if NoValue not in self.types:
            return Column(list(step(self.values)), self.codes)
        present = [value for value in self.values if type(value) is not NoValue]
        results = iter(step(present) if present else ())
        return Column([v if type(v) is NoValue else next(results) for v in self.values], self.codes)

    def marks(self, test: Callable[[Any], Any]) -> Array:
        """Which records have a value that passes."""
        passes = [type(value) is not NoValue and test(value) for value in self.values]
        marks: Array = np.array(passes, bool)[self.codes]
        return marks

    def regrouped(self) -> "Column":
        """With equal values as one again, and empty ones as `ABSENT`."""
        grouped = Column.of(self.values)
        return Column(grouped.values, grouped.codes[self.codes])

    def take(self, records: Array) -> "Column":
        return Column(self.values, self.codes[records]).without_unused()

    def replaced(self, where: Array, other: "Column") -> "Column":
        """With the other's values in the marked records."""
        codes = np.where(where, other.codes + len(self.values), self.codes)
        return Column(self.values + other.values, codes).without_unused()

    def without_unused(self) -> "Column":
        values = self.values
        used, codes = _used(self.codes, len(values))
        return (
            self if len(used) == len(values) else Column([values[n] for n in used.tolist()], codes)
        )


class TextColumn(Column):
    """Valid texts that stay in Arrow, where patterns run, until a step needs them in Python."""

    def __init__(self, texts: Texts, codes: Array) -> None:
        self.texts, self.codes = texts, codes

    @classmethod
    def grouping(cls, each: Texts) -> "TextColumn":
        """From a text for each record. Null, the empty text and `-` become null."""
        compute, grouped = kernels(), each.fill_null("").dictionary_encode()
        is_empty = compute.is_in(grouped.dictionary, as_arrow(["", "-"]))
        texts = compute.if_else(is_empty, None, grouped.dictionary)
        return cls(texts, np.asarray(grouped.indices, np.int64))

    @cached_property
    def values(self) -> list[Any]:  # type: ignore[override]
        values = as_list(self.texts)
        for place in np.flatnonzero(self.texts.is_null()).tolist():
            values[place] = ABSENT
        return values

    @cached_property
    def types(self) -> set[type]:
        has_text, has_null = self.texts.null_count < len(self.texts), self.texts.null_count > 0
        return set(compress([str, NoValue], [has_text, has_null]))

    @cached_property
    def gaps(self) -> Gaps:
        is_null = np.asarray(self.texts.is_null())
        return {ABSENT: is_null[self.codes]} if is_null.any() else {}

    def take(self, records: Array) -> "Column":
        used, codes = _used(self.codes[records], len(self.texts))
        return TextColumn(self.texts.take(used), codes)


def _used(codes: Array, size: int) -> tuple[Array, Array]:
    """The places that these codes name, and each code's place among those."""
    is_used = np.zeros(size, bool)
    is_used[codes] = True
    return np.flatnonzero(is_used), (np.cumsum(is_used) - 1)[codes]


def _numbered(keys: list[Any], size: int) -> tuple[dict[Any, int], Array]:
    """A number for each distinct key, in order of appearance; and the number of each key."""
    places: dict[Any, int] = defaultdict(count().__next__)
    return places, np.fromiter(map(places.__getitem__, keys), np.int64, size)
