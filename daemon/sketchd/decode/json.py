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

# A Schema Registry header, with an id or a GUID, or a byte-order mark.
_PREAMBLE = re.compile(rb"(?:\x00.{4}|\x01.{16})(?=\s*[{\[])|\xef\xbb\xbf|", re.DOTALL)


class JsonDecoder(Decoder):
    """Decodes into a struct of only the keys that paths start with; C code skips the rest."""

    def __init__(self, stream: Stream, paths: Sequence[str]) -> None:
        super().__init__(stream, paths)
        keys = dict.fromkeys(key for path in paths for key, _ in _splits(path))
        self._slots = {key: f"f{index}" for index, key in enumerate(keys)}
        # msgspec cannot name these keys, so a stream that reads one takes the careful path.
        self._is_plain = not any(re.search(r'["\\\x00-\x1f]', key) for key in keys)
        rename = {slot: key for key, slot in self._slots.items()} if self._is_plain else None
        fields: list[Any] = [(slot, Any, MISSING) for slot in self._slots.values()]
        self._record: Any = msgspec.defstruct("Record", fields, rename=rename, gc=False)
        self._one = msgspec.json.Decoder(self._record)
        self._array = msgspec.json.Decoder(list.__class_getitem__(self._record))

    def fields_in(self, value: bytes) -> list[str]:
        objects = islice(objects_in(_body(value)), 20)
        paths = (path for each in objects if isinstance(each, dict) for path in _paths(each, 4))
        return list(dict.fromkeys(islice(paths, 500)))

    def _quickly(self, values: Sequence[Any]) -> Iterator[Any]:
        return map(self._one.decode, values if self._is_plain else [b""] * len(values))

    def _carefully(self, value: bytes) -> Iterable[Any]:
        body = _body(value)
        decode = self._array.decode if body.startswith(b"[") else self._one.decode_lines
        with suppress(msgspec.DecodeError, ValueError, RecursionError):
            if self._is_plain and (records := decode(body)):
                return list(records)
        return self.leniently(body)

    def leniently(self, body: bytes) -> list[Any]:
        return [
            each
            if isinstance(each, Refusal)
            else self._record(*map(each.get, self._slots, repeat(MISSING)))
            for each in objects_in(body)
        ]

    def _columns(self, records: list[Any]) -> dict[str, list[Any]]:
        def at(key: str) -> list[Any]:
            return list(map(attrgetter(self._slots[key]), records))

        return {path: _dig(at, path) for path in self.paths}


def _body(value: bytes) -> bytes:
    return _PREAMBLE.sub(b"", value, count=1)


def _splits(path: str) -> Iterator[tuple[str, str]]:
    """Each way to cut a path into one key and the rest, longest key first."""
    parts = path.split(".")
    return ((".".join(parts[:n]), ".".join(parts[n:])) for n in range(len(parts), 0, -1))


def _dig(at: Callable[[str], list[Any]], path: str) -> list[Any]:
    """The column at a path, each of whose dots may be nesting or part of a key."""
    column = at(path)
    for key, rest in islice(_splits(path), 1, None):
        inner = at(key)
        if dict in (kinds := set(map(type, inner))):
            objects = inner if len(kinds) == 1 else [v if type(v) is dict else {} for v in inner]
            deeper = _dig(partial(_members, objects), rest)
            if column.count(MISSING) < len(column):
                deeper = [b if a is MISSING else a for a, b in zip(column, deeper, strict=True)]
            column = deeper
    return column


def _members(objects: list[dict[str, Any]], key: str) -> list[Any]:
    return list(map(dict.get, objects, repeat(key), repeat(MISSING)))


def _paths(members: dict[str, Any], depth: int) -> Iterator[str]:
    for key, value in members.items():
        if isinstance(value, dict) and value and depth:
            yield from (f"{key}.{path}" for path in _paths(value, depth - 1))
        else:
            yield key
