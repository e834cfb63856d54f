"""Cut files into messages, however they were saved."""

import codecs
import gzip
import io
import re
import sys
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from itertools import chain, islice
from pathlib import Path
from typing import Any, BinaryIO

from rich.progress import Progress

from sketchd.config.schema import Stream
from sketchd.decode.base import MAX_MESSAGE_BYTES
from sketchd.decode.batch import Batch
from sketchd.decode.protobuf import read_varint
from sketchd.errors import RunError

Numbered = Iterator[tuple[int, bytes]]
"""Messages, each with the number of its line or record."""

_BATCH_MESSAGES = 2000
_BATCH_BYTES = 4 << 20
_BUFFER_BYTES = 256 << 10
_HEAD_BYTES = 64 << 10  # looked at to guess the encoding and the line ends
_CHUNK_BYTES = 1 << 20  # of protobuf, read at a time
_LOOK_AHEAD_BYTES = 16  # kept past a record: room for a separator and the next record's length
_SAMPLED_RECORDS = 3  # looked at to tell whether line feeds separate them
_GZIP_MAGIC = b"\x1f\x8b"
_OPENS_DOCUMENT = re.compile(rb"\{|\[(.*[^\]])?")  # a lone {, or a [ that the line leaves open
# By a byte-order mark, or else by the NULs that go with ASCII characters.
_ENCODINGS = {
    rb"\xff\xfe\0\0|\0\0\xfe\xff": "utf-32",
    rb"\xff\xfe|\xfe\xff": "utf-16",
    rb"([^\0]\0){4}": "utf-16-le",
    rb"(\0[^\0]){4}": "utf-16-be",
}
_UNREADABLE = {b"PK\3\4": "zip", b"\x28\xb5\x2f\xfd": "zstd", b"\xfd7zXZ": "xz", b"BZh9": "bzip2"}


class FileBatch(Batch):
    def __init__(self, topic: str, values: list[bytes], place: str, numbers: Sequence[int]) -> None:
        self.topic = topic
        self.values = values
        self._place = place
        self._numbers = numbers

    def locate(self, index: int) -> str:
        return f"{self._place} {self._numbers[index]}"


def read_file(name: str, stream: Stream, topic: str, progress: Progress) -> Iterator[FileBatch]:
    """The messages of a file, or of standard input for `-`; either may be gzipped."""
    try:
        with _open(name, progress) as source:
            file = _unpacked(source, name)
            if stream.protobuf:
                prefixed = stream.protobuf.framing in ("auto", "length-prefixed")
                yield from _batches(_records(file, prefixed), topic, f"{name} record")
            else:
                lines = _lines(file)
                messages = _documents(lines) if stream.format == "json" else lines
                yield from _batches(messages, topic, f"{name} line")
    except (OSError, EOFError, zlib.error, UnicodeError) as error:
        raise RunError(f"cannot read {name}: {error}") from None


@contextmanager
def _open(name: str, progress: Progress) -> Iterator[Any]:
    if name == "-":
        yield sys.stdin.buffer
        return
    with Path(name).open("rb", buffering=0) as file:
        size = Path(name).stat().st_size  # 0 for a pipe, whose progress cannot be shown
        yield progress.wrap_file(file, size, description=name) if size else file


def _unpacked(source: Any, name: str) -> io.BufferedReader:
    """The source's bytes, decompressed if they are gzip."""
    file = io.BufferedReader(source, _BUFFER_BYTES)
    if file.peek(len(_GZIP_MAGIC)).startswith(_GZIP_MAGIC):
        file = io.BufferedReader(gzip.GzipFile(fileobj=file), _BUFFER_BYTES)
    for magic, kind in _UNREADABLE.items():
        if file.peek(len(magic)).startswith(magic):
            raise RunError(f"cannot read {name}: it is {kind}; unpack it, or use gzip")
    return file


def _batches(messages: Numbered, topic: str, place: str) -> Iterator[FileBatch]:
    while True:
        numbers = []
        values = []
        size = 0
        for number, value in islice(messages, _BATCH_MESSAGES):
            numbers.append(number)
            values.append(value)
            size += len(value)
            if size > _BATCH_BYTES:
                break
        if not values:
            return
        yield FileBatch(topic, values, place, numbers)


def _lines(file: io.BufferedReader) -> Numbered:
    """The lines that are not blank, in UTF-8. One that is too long is cut just past the limit."""
    read_line = _line_reader(file)
    for number, line in enumerate(iter(read_line, b""), 1):
        piece = line
        while len(piece) > MAX_MESSAGE_BYTES and not piece.endswith(b"\n"):
            piece = read_line()  # skips the rest of a line that is too long
        if not line.isspace():
            yield number, line


def _line_reader(file: io.BufferedReader) -> Callable[[], bytes]:
    """A `readline` that gives UTF-8, whatever the file's encoding and line ends."""
    head = file.peek(_HEAD_BYTES)
    if head.startswith(codecs.BOM_UTF8):
        file.read(len(codecs.BOM_UTF8))
    for mark, encoding in _ENCODINGS.items():
        if re.match(mark, head):
            return partial(_encoded_line, io.TextIOWrapper(file, encoding, "replace"))
    if b"\r" in head and b"\n" not in head:  # only text mode ends a line at a carriage return
        return partial(_encoded_line, io.TextIOWrapper(file, "utf-8", "surrogateescape"))
    return partial(file.readline, MAX_MESSAGE_BYTES + 1)


def _encoded_line(text: io.TextIOWrapper) -> bytes:
    return text.readline(MAX_MESSAGE_BYTES + 1).encode(errors="surrogateescape")


def _documents(lines: Numbered) -> Numbered:
    """If the file is indented JSON, join each value's lines."""
    first = next(lines, None)
    if first is None:
        return
    start_number, first_line = first
    if not _OPENS_DOCUMENT.fullmatch(first_line.strip()):
        yield from chain([first], lines)
        return
    document = bytearray(first_line)
    for number, line in lines:
        if line.startswith(b"{") and not document.startswith(b"["):
            yield start_number, bytes(document)
            start_number = number
            document = bytearray()
        if len(document) <= MAX_MESSAGE_BYTES:
            document += line
    yield start_number, bytes(document)


def _records(file: BinaryIO, keep_prefix: bool) -> Numbered:
    """Length-prefixed records, each perhaps followed by the line feed that goflow2 adds."""
    data = file.read(_CHUNK_BYTES)
    separator_size = 1 if _is_separated(data) else 0
    prefix_start = 0
    number = 0
    while prefix_start < len(data):
        number += 1
        try:
            size, body_start = read_varint(data, prefix_start)
        except IndexError:  # not a length: pass on all the rest, for the decoder to refuse
            size = 0
            body_start = len(data)
        if size > MAX_MESSAGE_BYTES:
            raise OSError(f"record {number} claims {size:,} bytes; is the file length-prefixed?")
        if body_start + size + _LOOK_AHEAD_BYTES > len(data):
            data = data[prefix_start:] + file.read(size + _CHUNK_BYTES)
            body_start -= prefix_start
            prefix_start = 0
        end = body_start + size
        is_whole = size > 0 and end <= len(data)
        start = body_start if is_whole and not keep_prefix else prefix_start
        yield number, data[start:end]
        prefix_start = end + separator_size


def _is_separated(data: bytes) -> bool:
    """Whether a line feed follows each of the first few records."""
    position = 0
    try:
        for _ in range(_SAMPLED_RECORDS):
            size, body_start = read_varint(data, position)
            end = body_start + size
            if data[end] != ord("\n"):
                return False
            position = end + 1
            if position == len(data):
                break
    except IndexError:
        return False
    return True
