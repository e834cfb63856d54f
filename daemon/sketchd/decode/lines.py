"""Formats in which a record is a line that a pattern takes apart."""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from itertools import repeat
from operator import itemgetter, methodcaller
from typing import Any

from sketchd.config.patterns import compiled
from sketchd.config.schema import Stream
from sketchd.decode.base import Decoder, Refusal, attempt, malformed
from sketchd.metrics import Reason

# These run on Python's own engine, which is several times faster than RE2's binding. Their
# repeats are possessive, or bounded by the next character, so they take linear time too.
_QUOTED = r'(?: [^"\\]++ | \\. )*+'
_COMBINED = rf"""
    (?: \S+:\d++ [ ] (?= \S++ [ ]-[ ] ) )?  # the virtual host, in Apache's vhost_combined
    (?P<client> \S++ ) [ ] (?: - | \S++ (?= [ ]\S++[ ]\[ ) ) [ ] (?P<user> [^\[]* ) [ ]
    \[ (?P<time> [^\]]++ ) \] [ ]
    " (?: (?P<method> [A-Z]++ ) [ ] (?P<path> (?: [^"\\ ]++ | \\. | [ ](?! HTTP/[\d.]++" ) )*+ )
          (?: [ ] (?P<protocol> HTTP/[\d.]++ ) )?
        | {_QUOTED} ) " [ ]
    (?P<status> \d\d\d | - ) [ ] (?P<bytes> \d++ | - ) (?! \S )
    (?: [ ]" (?P<referrer> {_QUOTED} ) (?: "[ ]" (?P<agent> {_QUOTED} ) )? )?
"""
_SYSLOG = rf"""
    (?: < (?P<priority> \d{{1,3}} ) > (?P<rfc5424> 1[ ] )? )?
    (?P<time> \d{{4}}-\d\d-\d\dT\S++ | (?(rfc5424) - | (?!) )
        | [A-Za-z]{{3}} [ ]++ \d\d? [ ] (?: \d{{4}}[ ] )? \d\d:\d\d:\d\d (?: \.\d++ )? ) [ ]++
    (?: (?P<host> \S++ ) (?<! [^:]: ) [ ] )?
    (?: (?P<program> (?(rfc5424) \S++ | [^\s\[:]++ ) )
        (?: (?(rfc5424) [ ] | \[ ) (?P<pid> [^\s\]]++ ) \]? )?
        (?(rfc5424) [ ] \S++ [ ] (?: - | (?: \[ (?: [^\]"]++ | "{_QUOTED}" )*+ \] )++ ) | : ) [ ]?
      | (?(rfc5424) (?!) ) )
    \ufeff? (?P<message> .* )
"""
_SEVERITIES = ["emerg", "alert", "crit", "err", "warning", "notice", "info", "debug"]
_FACILITIES = [
    *("kern", "user", "mail", "daemon", "auth", "syslog", "lpr", "news", "uucp", "cron"),
    *("authpriv", "ftp", "ntp", "audit", "alert", "clock", *(f"local{n}" for n in range(8))),
]
# A priority is 8 times the facility's code, plus the severity's.
_PRIORITIES = range(len(_FACILITIES) * 8)
_BY_PRIORITY: dict[str, dict[str, Any]] = {
    "facility": {str(priority): _FACILITIES[priority // 8] for priority in _PRIORITIES},
    "severity": {str(priority): _SEVERITIES[priority % 8] for priority in _PRIORITIES},
    "facility_code": {str(priority): priority // 8 for priority in _PRIORITIES},
    "severity_code": {str(priority): priority % 8 for priority in _PRIORITIES},
}
_PADDING = "\r\n\ufeff"  # line ends, and a byte-order mark
_SAMPLE_LENGTH = 200  # enough of a line to guess its format


def malformed_line(detail: str, line: str) -> Refusal:
    return malformed(detail, line[:_SAMPLE_LENGTH].encode())


class LineDecoder(Decoder):
    """A record is the tuple of a match's groups. Bytes that are not UTF-8 are spelt `\\xNN`."""

    match: Callable[[str], Any]
    groups: Mapping[str, int]
    """The number of each field's group, from 1."""
    mismatch: str
    """What to say of a line that does not match."""
    many_lines = True
    """Whether each line of a message is a record of its own."""

    def _quickly(self, values: Sequence[Any]) -> Iterator[Any]:
        texts = map(bytes.decode, values, repeat("utf-8"), repeat("backslashreplace"))
        lines: list[Any]
        lines, _ = attempt(map(str.strip, texts, repeat(_PADDING)), "")
        if not all(lines) or (self.many_lines and "\n" in "".join(lines)):
            lines = [line if line and "\n" not in line else None for line in lines]
        # `match` raises on None, and a line that does not match has no `groups` to call.
        matches = map(self.match, lines)
        return map(methodcaller("groups"), matches)

    def _count_records(self, value: bytes, enough: int) -> int:
        return value.rstrip().count(b"\n") + 1 if self.many_lines else 1

    def _carefully(self, value: bytes) -> Iterable[Any]:
        text = value.decode(errors="backslashreplace")
        lines = text.split("\n") if self.many_lines else [text]
        lines = [line.strip(_PADDING) for line in lines if line.strip()]
        if not lines:
            return [Refusal(Reason.TOMBSTONE, "the message is blank")]
        return [outcome for outcome in map(self._line, lines) if outcome is not None]

    def _line(self, line: str) -> Any:
        """A record, a refusal, or None for a line that is neither."""
        match = self.match(line) or self.match(line.strip())
        return match.groups() if match else malformed_line(self.mismatch, line)

    def _columns(self, records: list[Any]) -> dict[str, list[Any]]:
        return {path: self._column(records, path) for path in self.paths}

    def _column(self, records: list[Any], path: str) -> list[Any]:
        return list(map(itemgetter(self.groups[path] - 1), records))


class RegexDecoder(LineDecoder):
    mismatch = "the pattern does not match"

    def __init__(self, stream: Stream, paths: Sequence[str]) -> None:
        super().__init__(stream, paths)
        pattern = compiled(stream.pattern)
        self.match = pattern.search
        self.groups = pattern.groupindex


class CombinedDecoder(LineDecoder):
    """The combined and common access logs. More may follow, and the line may be cut short."""

    _pattern = re.compile(_COMBINED, re.VERBOSE | re.ASCII)
    match = _pattern.match
    groups = _pattern.groupindex
    mismatch = "not a combined or common access log line"


class SyslogDecoder(LineDecoder):
    """RFC 5424, RFC 3164 with or without a priority, and rsyslog's default."""

    _pattern = re.compile(_SYSLOG, re.VERBOSE | re.ASCII | re.DOTALL)
    match = _pattern.match
    groups = _pattern.groupindex
    mismatch = "not a syslog line"
    many_lines = False  # otherwise a line break in logged text could forge a second record

    def _column(self, records: list[Any], path: str) -> list[Any]:
        if path in _BY_PRIORITY:
            priorities = super()._column(records, "priority")
            return list(map(_BY_PRIORITY[path].get, priorities))
        return super()._column(records, path)
