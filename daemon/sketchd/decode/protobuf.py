"""Protobuf records: bare, after their length, or after a Schema Registry header."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from functools import lru_cache
from itertools import chain, compress, repeat
from operator import attrgetter, gt, or_
from typing import Any

from google.protobuf.descriptor_pb2 import FieldDescriptorProto, FileDescriptorProto
from google.protobuf.empty_pb2 import Empty
from google.protobuf.message import DecodeError
from google.protobuf.message_factory import GetMessageClass
from google.protobuf.unknown_fields import UnknownFieldSet

from sketchd.config.schema import Stream
from sketchd.decode.base import MISSING, Decoder, Refusal, attempt, malformed
from sketchd.metrics import Reason

_WIRE_TYPES = {0: "varint", 1: "64 bits", 2: "bytes", 5: "32 bits"}
_REGISTRY_HEADERS = {0: 5, 1: 17}  # the magic byte, and the size with an id or a GUID


class ProtobufDecoder(Decoder):
    def __init__(self, stream: Stream, paths: Sequence[str]) -> None:
        super().__init__(stream, paths)
        assert stream.protobuf
        self._framing, self._fields = stream.protobuf.framing, stream.protobuf.readable()
        record = stream.protobuf.message_class()
        self._parse, self._parse_list = record.FromString, _list_of(record).FromString
        numbers = {1, *record.DESCRIPTOR.fields_by_number}
        self._tags = tuple(varint(n << 3 | wire) for n in numbers for wire in _WIRE_TYPES)

    def fields_in(self, value: bytes) -> list[str]:
        for bodies in _unframed(value).values():
            with suppress(DecodeError):
                found: Any = UnknownFieldSet(Empty.FromString(bodies[0]))
                numbers = {field.field_number: field.wire_type for field in found}
                return [f"{n} ({_WIRE_TYPES.get(wire, 'group')})" for n, wire in numbers.items()]
        return []

    def _quickly(self, values: Sequence[Any]) -> Iterator[Any]:
        """Takes one record after its exact length, or a bare one that starts with a known tag.

        As entries of one list they parse three times faster than singly.
        """
        values = values if all(values) else [value or b"" for value in values]
        prefixes = list(map(_prefix, map(len, values)))
        prefixed = list(map(bytes.startswith, values, prefixes))
        if all(prefixed) and self._framing in ("auto", "length-prefixed"):
            with suppress(DecodeError):
                return self._all_in(b"\n".join([b"", *values]))
        tagged = map(bytes.startswith, values, repeat(self._tags))
        tests: dict[str, Iterable[bool]] = {
            "auto": map(or_, prefixed, tagged),
            "length-prefixed": prefixed,
            "bare": map(gt, tagged, prefixed),
        }
        usual = list(tests.get(self._framing, repeat(False, len(values))))
        bodies = list(compress(map(bytes.removeprefix, values, prefixes), usual))
        try:
            listed = chain.from_iterable(zip(map(_entry, map(len, bodies)), bodies, strict=True))
            records = self._all_in(b"".join(listed))
        except DecodeError:
            records = map(self._parse, bodies)
        return map(next, map((None, records).__getitem__, usual))  # type: ignore[arg-type]

    def _all_in(self, entries: bytes) -> Iterator[Any]:
        records: list[Any] = self._parse_list(entries).records[:]
        return iter(records)

    def _carefully(self, value: bytes) -> Iterable[Any]:
        """Almost any bytes parse as something, so the framing that shows most fields wins."""
        readings: dict[tuple[int, bool, int], tuple[str, list[Any]]] = {}
        for framing, bodies in _unframed(value).items():
            records, failed = attempt(map(self._parse, bodies), None)
            if len(failed) < len(records):
                fields = sum(len(each.ListFields()) for each in records if each is not None)
                readings[fields, framing == self._framing, -len(readings)] = framing, records
        if not readings:
            return [malformed(value, "not protobuf, or cut off")]
        framing, records = readings[max(readings)]
        if self._framing not in ("auto", framing):
            detail = f"`framing` is {self._framing}, but this looks {framing}"
            return [Refusal(Reason.WRONG_FRAMING, detail)]
        return [malformed(b"", "not protobuf") if each is None else each for each in records]

    def _columns(self, records: list[Any]) -> dict[str, list[Any]]:
        return {path: self._column(records, path) for path in self.paths}

    def _column(self, records: list[Any], path: str) -> list[Any]:
        """An absent number is 0, since protobuf leaves zeros out."""
        column, field = list(map(attrgetter(path), records)), self._fields[path]
        if field.enum_type:
            names = {value.number: value.name for value in field.enum_type.values}
            return list(map(names.get, column, column))
        if field.type in (field.TYPE_BYTES, field.TYPE_STRING) and not all(column):
            return [value or MISSING for value in column]
        return column


def _list_of(record: Any) -> Any:
    """A message whose field 1, `records`, repeats this one."""
    source = record.DESCRIPTOR.file
    file = FileDescriptorProto(name="sketchd/list", package="sketchd", dependency=[source.name])
    file.message_type.add(name="ListOfRecords").field.add(
        name="records",
        number=1,
        label=FieldDescriptorProto.LABEL_REPEATED,
        type=FieldDescriptorProto.TYPE_MESSAGE,
        type_name=f".{record.DESCRIPTOR.full_name}",
    )
    source.pool.Add(file)
    return GetMessageClass(source.pool.FindMessageTypeByName("sketchd.ListOfRecords"))


@lru_cache(4096)
def _entry(size: int) -> bytes:
    """What comes before a record in that list; the field's tag happens to be a line feed."""
    return b"\n" + varint(size)


def varint(number: int) -> bytes:
    return bytes([number]) if number < 128 else bytes([number & 127 | 128]) + varint(number >> 7)


def read_varint(data: bytes, at: int) -> tuple[int, int]:
    """The number here, and where it ends. Raises `IndexError` if there is none below 2^35."""
    number = 0
    for size, byte in enumerate(data[at : at + 5]):
        number |= (byte & 127) << 7 * size
        if byte < 128:
            return number, at + size + 1
    raise IndexError("no varint")


@lru_cache(4096)
def _prefix(total: int) -> bytes:
    """What a message of this size starts with if it is one length-prefixed record."""
    fitting = (varint(total - n) for n in range(1, min(total, 5)) if len(varint(total - n)) == n)
    return next(fitting, b"\xff" * 11)


def _unframed(value: bytes) -> dict[str, list[bytes]]:
    """The records under each framing that the message could have, likeliest first."""
    found = {}
    with suppress(LookupError):
        count, at = read_varint(value, _REGISTRY_HEADERS[value[0]])
        for _ in range(count >> 1):  # the path to the type within its file; the count is zigzag
            at = read_varint(value, at)[1]
        found["schema-registry"] = [value[at:]]
    with suppress(IndexError):
        bodies, at = [], 0
        while at < len(value):
            size, begin = read_varint(value, at)
            if not size or (at := begin + size) > len(value):
                raise IndexError("not a record's length")
            bodies.append(value[begin:at])
        found["length-prefixed"] = bodies
    return found | {"bare": [value]}
