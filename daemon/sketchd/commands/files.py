"""Cut files into messages, however they were saved."""

import codecs
import gzip
import io
import re
import sys
import zlib
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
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
_BATCH_MESSAGES, _BATCH_BYTES = 2000, 16 << 20
_ENCODINGS = {
    rb"\xff\xfe\0\0|\0\0\xfe\xff": "utf-32",
    rb"\xff\xfe|\xfe\xff": "utf-16",
    rb"([^\0]\0){4}": "utf-16-le",
    rb"(\0[^\0]){4}": "utf-16-be",
}
_UNREADABLE = {b"PK\3\4": "zip", b"\x28\xb5\x2f\xfd": "zstd", b"\xfd7zXZ": "xz", b"BZh9": "bzip2"}


class FileBatch(Batch):
    def __init__(self, topic: str, values: list[bytes], place: str, numbers: Sequence[int]) -> None:
        self.topic, self.values, self._place, self._numbers = topic, values, place, numbers

    def locate(self, index: int) -> str:
        return f"{self._place} {self._numbers[index]}"


def read_file(name: str, stream: Stream, topic: str, progress: Progress) -> Iterator[FileBatch]:
    """The messages of a file, or of standard input for `-`; either may be gzipped."""
    try:
        with ExitStack() as stack:
            source: Any = sys.stdin.buffer
            if name != "-":
                source = stack.enter_context(Path(name).open("rb", 0))
                if size := Path(name).stat().st_size:
                    source = progress.wrap_file(source, size, description=name)
            file = io.BufferedReader(source, 1 << 18)
            if file.peek(2).startswith(b"\x1f\x8b"):
                file = io.BufferedReader(gzip.GzipFile(fileobj=file), 1 << 18)
            for magic, kind in _UNREADABLE.items():
                if file.peek(5).startswith(magic):
                    raise RunError(f"cannot read {name}: it is {kind}; unpack it, or use gzip")
            if stream.protobuf:
                prefixed = stream.protobuf.framing in ("auto", "length-prefixed")
                yield from _batches(_records(file, prefixed), topic, f"{name} record")
            else:
                lines = _lines(file)
                messages = _documents(lines) if stream.format == "json" else lines
                yield from _batches(messages, topic, f"{name} line")
    except (OSError, EOFError, zlib.error, UnicodeError) as error:
        raise RunError(f"cannot read {name}: {error}") from None


def _batches(messages: Numbered, topic: str, place: str) -> Iterator[FileBatch]:
    while True:
        numbers, values, size = [], [], 0
        for number, value in islice(messages, _BATCH_MESSAGES):
            numbers.append(number)
            values.append(value)
            if (size := size + len(value)) > _BATCH_BYTES:
                break
        if not values:
            return
        yield FileBatch(topic, values, place, numbers)


def _lines(file: io.BufferedReader) -> Numbered:
    """The lines that are not blank, in UTF-8. One that is too long is cut just past the limit."""
    head = file.peek(1 << 16)
    encoding = next((name for mark, name in _ENCODINGS.items() if re.match(mark, head)), None)
    read = partial(file.readline, MAX_MESSAGE_BYTES + 1)
    if head.startswith(codecs.BOM_UTF8):
        file.read(len(codecs.BOM_UTF8))
    if encoding or (b"\r" in head and b"\n" not in head):
        errors = "replace" if encoding else "surrogateescape"
        text = io.TextIOWrapper(file, encoding or "utf-8", errors)
        read = partial(_encoded_line, text)
    for number, line in enumerate(iter(read, b""), 1):
        rest = line
        while len(rest) > MAX_MESSAGE_BYTES and not rest.endswith(b"\n"):
            rest = read()
        if not line.isspace():
            yield number, line


def _encoded_line(text: io.TextIOWrapper) -> bytes:
    return text.readline(MAX_MESSAGE_BYTES + 1).encode(errors="surrogateescape")


def _documents(lines: Numbered) -> Numbered:
    """If the file is indented JSON, join each value's lines."""
    head = list(islice(lines, 1))
    if not head or not re.fullmatch(rb"\{|\[(.*[^\]])?", head[0][1].strip()):
        yield from chain(head, lines)
        return
    first, document = head[0][0], bytearray(head[0][1])
    for number, line in lines:
        if line.startswith(b"{") and not document.startswith(b"["):
            yield first, bytes(document)
            first, document = number, bytearray()
        if len(document) <= MAX_MESSAGE_BYTES:
            document += line
    yield first, bytes(document)


def _records(file: BinaryIO, keep_prefix: bool) -> Numbered:
    """Length-prefixed records, each perhaps followed by the line feed that goflow2 adds."""
    data, at, number = file.read(1 << 20), 0, 0
    separated = _is_separated(data)
    while at < len(data):
        number += 1
        try:
            size, begin = read_varint(data, at)
        except IndexError:
            size, begin = 0, len(data)
        if size > MAX_MESSAGE_BYTES:
            raise OSError(f"record {number} claims {size:,} bytes; is the file length-prefixed?")
        if begin + size + 16 > len(data):
            data, begin, at = data[at:] + file.read(size + (1 << 20)), begin - at, 0
        is_whole = size and begin + size <= len(data)
        yield number, data[begin if is_whole and not keep_prefix else at : begin + size]
        at = begin + size + separated


def _is_separated(data: bytes) -> bool:
    at = 0
    try:
        for _ in range(3):
            at = sum(read_varint(data, at)) + 1
            if data[at - 1] != ord("\n"):
                return False
            if at == len(data):
                break
    except IndexError:
        return False
    return True
