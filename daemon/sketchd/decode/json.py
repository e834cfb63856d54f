"""JSON objects: one to a message, or several as lines or an array."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from functools import partial
from itertools import islice, repeat
from operator import attrgetter
from typing import Any

import msgspec

from sketchd.config.schema import Stream
from sketchd.decode.base import MISSING, Decoder, Refusal
from sketchd.decode.lenient import objects_in

# A Schema Registry header, with an id or a GUID, or a byte-order mark, or else nothing.
_PREAMBLE = re.compile(rb"(?:\x00.{4}|\x01.{16})(?=\s*[{\[])|\xef\xbb\xbf|", re.DOTALL)
_NEEDS_ESCAPING = re.compile(r'["\\\x00-\x1f]')
_BETWEEN_RECORDS = re.compile(rb"[}\]][\s,]*+[{\[]")
# How much of a message `fields_in` looks at.
_MAX_SAMPLED_OBJECTS = 20
_MAX_SAMPLED_PATHS = 500
_MAX_SAMPLED_DEPTH = 4


class JsonDecoder(Decoder):
    """Decodes into a struct of only the keys that paths start with; C code skips the rest."""

    def __init__(self, stream: Stream, paths: Sequence[str]) -> None:
        super().__init__(stream, paths)
        keys = dict.fromkeys(key for path in paths for key, _ in _splits(path))
        # A key need not be an identifier, so the struct's attributes are numbered.
        self._attributes = {key: f"f{index}" for index, key in enumerate(keys)}
        # msgspec cannot name a key that needs escaping, so then every message is read leniently.
        self._msgspec_can_read = not any(map(_NEEDS_ESCAPING.search, keys))
        rename = None
        if self._msgspec_can_read:
            rename = {attribute: key for key, attribute in self._attributes.items()}
        fields: list[Any] = [(attribute, Any, MISSING) for attribute in self._attributes.values()]
        record_type: Any = msgspec.defstruct("Record", fields, rename=rename, gc=False)
        self._record_type = record_type
        self._object_decoder = msgspec.json.Decoder(record_type)
        self._array_decoder = msgspec.json.Decoder(list[record_type])

    def fields_in(self, value: bytes) -> list[str]:
        outcomes = islice(objects_in(_body(value)), _MAX_SAMPLED_OBJECTS)
        objects = (outcome for outcome in outcomes if isinstance(outcome, dict))
        paths = (path for members in objects for path in _paths(members, _MAX_SAMPLED_DEPTH))
        return list(dict.fromkeys(islice(paths, _MAX_SAMPLED_PATHS)))

    def _quickly(self, values: Sequence[Any]) -> Iterator[Any]:
        if not self._msgspec_can_read:
            values = [b""] * len(values)  # not JSON, so each one fails
        return map(self._object_decoder.decode, values)

    def _count_records(self, value: bytes, enough: int) -> int:
        """Objects that follow each other in a list inside a record count too."""
        if value.count(b",") - value.count(b":") > 4 * enough:  # lists of bare values
            return enough
        return 1 + len(list(islice(_BETWEEN_RECORDS.finditer(value), enough)))

    def _carefully(self, value: bytes) -> Iterable[Any]:
        body = _body(value)
        if self._msgspec_can_read:
            with suppress(msgspec.DecodeError, ValueError, RecursionError):
                if body.startswith(b"["):
                    records = self._array_decoder.decode(body)
                else:
                    records = self._object_decoder.decode_lines(body)
                if records:
                    return records
        return self.leniently(body)

    def leniently(self, body: bytes) -> list[Any]:
        """The records and refusals of a message that is not standard JSON."""
        outcomes = []
        for found in objects_in(body):
            if isinstance(found, Refusal):
                outcomes.append(found)
            else:
                values = map(found.get, self._attributes, repeat(MISSING))
                outcomes.append(self._record_type(*values))
        return outcomes

    def _columns(self, records: list[Any]) -> dict[str, list[Any]]:
        def column_of(key: str) -> list[Any]:
            return list(map(attrgetter(self._attributes[key]), records))

        return {path: _column_at(path, column_of) for path in self.paths}


def _body(value: bytes) -> bytes:
    return _PREAMBLE.sub(b"", value, count=1)


def _splits(path: str) -> Iterator[tuple[str, str]]:
    """Each way to cut a path into one key and the rest, longest key first."""
    parts = path.split(".")
    for cut in range(len(parts), 0, -1):
        yield ".".join(parts[:cut]), ".".join(parts[cut:])


def _column_at(path: str, column_of: Callable[[str], list[Any]]) -> list[Any]:
    """The column at a path, each of whose dots may be nesting or part of a key.

    `column_of` gives the values of one key. Where a record has the path twice, the longer key wins.
    """
    column = column_of(path)
    shorter_keys = islice(_splits(path), 1, None)
    for key, rest in shorter_keys:
        parents = column_of(key)
        types = set(map(type, parents))
        if dict not in types:
            continue
        if len(types) > 1:
            parents = [parent if type(parent) is dict else {} for parent in parents]
        nested = _column_at(rest, partial(_members, parents))
        if column.count(MISSING) == len(column):
            column = nested
        else:
            column = [
                fallback if value is MISSING else value
                for value, fallback in zip(column, nested, strict=True)
            ]
    return column


def _members(objects: list[dict[str, Any]], key: str) -> list[Any]:
    return list(map(dict.get, objects, repeat(key), repeat(MISSING)))


def _paths(members: dict[str, Any], depth: int) -> Iterator[str]:
    for key, value in members.items():
        if isinstance(value, dict) and value and depth > 0:
            yield from (f"{key}.{path}" for path in _paths(value, depth - 1))
        else:
            yield key
