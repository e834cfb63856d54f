"""A stream's protobuf schema, from field numbers in the config or from a descriptor set."""

from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any, Literal

from google.protobuf import descriptor_pb2, descriptor_pool, message_factory
from google.protobuf.message import DecodeError
from msgspec import Meta

from sketchd.config.types import File, Invalid, Name, Section, Text
from sketchd.errors import suggest

_Field = descriptor_pb2.FieldDescriptorProto


class WireField(Section):
    """A field as the .proto file declares it. Read an enum as int32."""

    number: Annotated[int, Meta(ge=1, lt=1 << 29, description="a field number from 1 up")]
    type: Literal[
        "bytes", "string", "bool", "float", "double", "int32", "int64", "uint32", "uint64",
        "sint32", "sint64", "fixed32", "fixed64", "sfixed32", "sfixed64",
    ]  # fmt: skip


class Protobuf(Section):
    """How to read protobuf: by `fields`, or by `descriptor_set` and `message`."""

    framing: Literal["auto", "bare", "length-prefixed", "schema-registry"] = "auto"
    fields: dict[Name, WireField] = {}
    descriptor_set: File | None = None
    message: Text | None = None

    def __post_init__(self) -> None:
        if bool(self.fields) == bool(self.descriptor_set) or (self.fields and self.message):
            raise Invalid("expected either `fields`, or `descriptor_set` and `message`")
        numbers = [field.number for field in self.fields.values()]
        for index, name in enumerate(self.fields):
            if numbers[index] in numbers[:index]:
                raise Invalid("another field has this number", "fields", name, "number")
        self.message_class()

    def message_class(self) -> Any:
        pool = descriptor_pool.DescriptorPool()
        files = self._files()
        try:
            for file in files:
                pool.Add(file)
        except TypeError as error:
            fix = "make the set with protoc --include_imports"
            raise Invalid(f"{error}; {fix}", "descriptor_set") from None
        wanted = (self.message or "Record").lstrip(".")
        try:
            return message_factory.GetMessageClass(pool.FindMessageTypeByName(wanted))
        except KeyError:
            known = [
                f"{file.package}.{message.name}".lstrip(".")
                for file in files
                for message in file.message_type
            ]
            raise Invalid(f"name the record's type; {suggest(wanted, known)}", "message") from None

    def readable(self) -> list[str]:
        """The dotted path of each value and list of values. `0` stands for any index."""
        return list(_leaves(self.message_class().DESCRIPTOR, ()))

    def registry_indexes(self) -> list[int] | None:
        """How a Schema Registry header names the record's type: its place in the .proto file."""
        if not self.descriptor_set:
            return None
        wanted = self.message_class().DESCRIPTOR
        file = next(each for each in self._files() if each.name == wanted.file.name)
        indexes, messages = [], file.message_type
        for name in wanted.full_name.removeprefix(f"{file.package}.").split("."):
            indexes.append([each.name for each in messages].index(name))
            messages = messages[indexes[-1]].nested_type
        return indexes

    def _files(self) -> list[descriptor_pb2.FileDescriptorProto]:
        if self.descriptor_set:
            try:
                data = Path(self.descriptor_set).read_bytes()
                return list(descriptor_pb2.FileDescriptorSet.FromString(data).file)
            except OSError as error:
                raise Invalid(f"cannot read it: {error.strerror}", "descriptor_set") from None
            except DecodeError:
                fix = "make one with protoc --include_imports --descriptor_set_out=FILE"
                raise Invalid(f"not a descriptor set; {fix}", "descriptor_set") from None
        # proto2, because proto3 would refuse a whole record for one string that is not UTF-8.
        file = descriptor_pb2.FileDescriptorProto(name="config.proto", syntax="proto2")
        record = file.message_type.add(name="Record")
        for name, field in self.fields.items():
            kind = _Field.Type.Value(f"TYPE_{field.type.upper()}")
            record.field.add(name=name, number=field.number, type=kind, label=_Field.LABEL_OPTIONAL)
        return [file]


def _leaves(message: Any, outer: tuple[Any, ...]) -> Iterator[str]:
    """`outer` holds the types around this one, since a type may contain itself."""
    for field in message.fields:
        name = f"{field.name}.0" if field.is_repeated else field.name
        inner = field.message_type
        if inner is None:
            yield from dict.fromkeys([field.name, name])
        elif inner not in outer and not inner.GetOptions().map_entry:
            yield from (f"{name}.{path}" for path in _leaves(inner, (*outer, message)))
