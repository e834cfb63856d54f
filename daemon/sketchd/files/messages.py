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
from typing import Any

import numpy as np
from rich.progress import Progress

from sketchd.config.stream import Stream
from sketchd.decode.base import MAX_MESSAGE_BYTES
from sketchd.decode.batch import Batch
from sketchd.decode.delimited import DelimitedDecoder
from sketchd.errors import RunError
from sketchd.files import binary
from sketchd.files.binary import Numbered
from sketchd.tables.encodings import wide_encoding

_BATCH_MESSAGES = 2000
_BATCH_BYTES = 4 << 20
_BLOCK_BYTES = 2 << 20  # of text, read at a time
_BATCH_LINES = 10_000
_BUFFER_BYTES = 256 << 10
_HEAD_BYTES = 64 << 10  # looked at to guess the encoding and the line ends
_SAMPLE_BYTES = 2 << 20
_LINES_BEFORE_HEADER = 20
_GZIP_MAGIC = b"\x1f\x8b"
_OPENS_DOCUMENT = re.compile(rb"\{|\[(.*[^\]])?")  # a lone {, or a [ that the line leaves open
_UNREADABLE = {
    rb"PK\x03\x04": "zip",
    rb"\x28\xb5\x2f\xfd": "zstd",
    rb"\xfd7zXZ": "xz",
    rb"BZh[1-9]": "bzip2",
}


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
    with _reading(name), _open(name, progress) as source:
        yield from _messages(_unpacked(source, name), name, stream, topic)


def head_of(name: str) -> bytes:
    """Enough of a file to be a sample, which `messages_in` can cut in any format."""
    with _reading(name), _open(name, Progress(disable=True)) as source:
        return _unpacked(source, name).read(_SAMPLE_BYTES)


def messages_in(head: bytes, name: str, stream: Stream) -> FileBatch | None:
    with _reading(name):
        batches = list(_messages(_unpacked(io.BytesIO(head), name), name, stream, name))
    values = [value or b"" for batch in batches for value in batch.values]
    if len(head) == _SAMPLE_BYTES and len(values) > 1:
        values.pop()  # it is probably cut off
    if not values:
        return None
    sample = FileBatch(name, values[:_BATCH_MESSAGES], name, range(len(values)))
    sample.header = batches[0].header
    return sample


@contextmanager
def _reading(name: str) -> Iterator[None]:
    try:
        yield
    except (OSError, EOFError, zlib.error, UnicodeError) as error:
        raise RunError(f"cannot read {name}: {error}") from None


def _messages(
    file: io.BufferedReader, name: str, stream: Stream, topic: str
) -> Iterator[FileBatch]:
    head = file.peek(_HEAD_BYTES)
    if stream.protobuf:
        prefixed = stream.protobuf.framing in ("auto", "length-prefixed")
        return _batches(binary.prefixed(file, prefixed), topic, f"{name} record")
    if stream.avro:
        return _batches(binary.avro(file), topic, f"{name} message")
    if stream.format == "otlp" and binary.is_binary(head):
        return _batches(binary.otlp(file), topic, f"{name} message")
    batches = _line_batches(file, stream.format in ("json", "otlp"), topic, f"{name} line")
    return _under_header(batches, stream) if stream.columns else batches


def _under_header(batches: Iterator[FileBatch], stream: Stream) -> Iterator[FileBatch]:
    """Give each batch the header that is among the file's first lines, if any."""
    header = None
    for number, batch in enumerate(batches):
        if number == 0:
            lines = (value or b"" for value in batch.values[:_LINES_BEFORE_HEADER])
            texts = (line.decode(errors="replace").strip("\r\n") for line in lines)
            header = next(filter(None, map(DelimitedDecoder(stream, []).header_in, texts)), None)
        batch.header = header
        yield batch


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
        if re.match(magic, file.peek(len(magic))):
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
                numbers = list(compress(numbers, is_filled))
                block = list(compress(block, is_filled))
            if block:
                yield numbers, block


def _reader(file: io.BufferedReader) -> Callable[[], bytes]:
    """Gives the next stretch of the file in UTF-8, whatever its encoding and line ends."""
    head = file.peek(_HEAD_BYTES)
    if head.startswith(codecs.BOM_UTF8):
        file.read(len(codecs.BOM_UTF8))
    if encoding := wide_encoding(head):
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
