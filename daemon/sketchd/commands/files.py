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
from itertools import chain, compress, islice
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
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
_BLOCK_BYTES = 2 << 20  # of text, read at a time
_BATCH_LINES = 10_000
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
        self.topics = [topic]
        self.topic_numbers = np.zeros(len(values), np.int64)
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
                yield from _line_batches(file, stream.format == "json", topic, f"{name} line")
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


def _line_batches(
    file: io.BufferedReader, is_json: bool, topic: str, place: str
) -> Iterator[FileBatch]:
    blocks = _blocks_of_lines(_reader(file))
    first = next(blocks, None)
    if first is None:
        return
    blocks = chain([first], blocks)
    if is_json and _OPENS_DOCUMENT.fullmatch(first[1][0].strip()):
        lines = chain.from_iterable(zip(*block, strict=True) for block in blocks)
        yield from _batches(_documents(lines), topic, place)
    else:
        yield from (FileBatch(topic, lines, place, numbers) for numbers, lines in blocks)


def _blocks_of_lines(read: Callable[[], bytes]) -> Iterator[tuple[Sequence[int], list[bytes]]]:
    """The numbers and the lines that are not blank. One that is too long is cut past the limit."""
    lines_before = 0
    unfinished = b""
    while (data := read()) or unfinished:
        lines = io.BytesIO(data or b"\n").readlines()  # several times faster than `split`
        if lines[-1].endswith(b"\n"):
            lines.append(b"")
        if len(unfinished) <= MAX_MESSAGE_BYTES:
            unfinished += lines[0]
        lines[0] = unfinished
        unfinished = lines.pop()
        for start in range(0, len(lines), _BATCH_LINES):
            block = lines[start : start + _BATCH_LINES]
            numbers: Sequence[int] = range(lines_before + 1, lines_before + len(block) + 1)
            lines_before += len(block)
            if any(map(bytes.isspace, block)):
                is_filled = list(map(bytes.strip, block))
                numbers, block = (
                    list(compress(numbers, is_filled)),
                    list(compress(block, is_filled)),
                )
            if block:
                yield numbers, block


def _reader(file: io.BufferedReader) -> Callable[[], bytes]:
    """Gives the next stretch of the file in UTF-8, whatever its encoding and line ends."""
    head = file.peek(_HEAD_BYTES)
    if head.startswith(codecs.BOM_UTF8):
        file.read(len(codecs.BOM_UTF8))
    for mark, encoding in _ENCODINGS.items():
        if re.match(mark, head):
            return partial(_encoded, io.TextIOWrapper(file, encoding, "replace"))
    if b"\r" in head and b"\n" not in head:  # only text mode ends a line at a carriage return
        return partial(_encoded, io.TextIOWrapper(file, "utf-8", "surrogateescape"))
    return partial(file.read, _BLOCK_BYTES)


def _encoded(text: io.TextIOWrapper) -> bytes:
    return text.read(_BLOCK_BYTES).encode(errors="surrogateescape")


def _documents(lines: Numbered) -> Numbered:
    """Join the lines of each value of indented JSON."""
    start_number, first_line = next(lines)
    document = bytearray(first_line)
    for number, line in lines:
        if line.startswith(b"{") and not document.startswith(b"["):
            yield start_number, bytes(document)
            start_number = number
            document = bytearray(line)
        elif len(document) <= MAX_MESSAGE_BYTES:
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
