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
_BY_PRIORITY: dict[str, dict[str, Any]] = {
    "facility": {str(n): _FACILITIES[n >> 3] for n in range(192)},
    "severity": {str(n): _SEVERITIES[n & 7] for n in range(192)},
    "facility_code": {str(n): n >> 3 for n in range(192)},
    "severity_code": {str(n): n & 7 for n in range(192)},
}


class LineDecoder(Decoder):
    """A record is the tuple of a match's groups. Bytes that are not UTF-8 are spelt `\\xNN`."""

    match: Callable[[str], Any]
    groups: Mapping[str, int]
    """The number of each field's group, from 1."""
    mismatch: str
    many_lines = True
    """Whether each line of a message is a record of its own."""

    def _quickly(self, values: Sequence[Any]) -> Iterator[Any]:
        texts = map(bytes.decode, values, repeat("utf-8"), repeat("backslashreplace"))
        lines: list[Any] = attempt(map(str.strip, texts, repeat("\r\n\ufeff")), "")[0]
        if not all(lines) or (self.many_lines and "\n" in "".join(lines)):
            lines = [line if line and "\n" not in line else None for line in lines]
        return map(methodcaller("groups"), map(self.match, lines))

    def _carefully(self, value: bytes) -> Iterable[Any]:
        text = value.decode(errors="backslashreplace")
        lines = text.split("\n") if self.many_lines else [text]
        lines = [line.strip("\r\n\ufeff") for line in lines if line.strip()]
        if not lines:
            return [Refusal(Reason.TOMBSTONE, "the message is blank")]
        return [outcome for line in lines if (outcome := self._line(line)) is not None]

    def _line(self, line: str) -> Any:
        """A record, a refusal, or None for a line that is neither."""
        match = self.match(line) or self.match(line.strip())
        return match.groups() if match else malformed(line[:200].encode(), self.mismatch)

    def _columns(self, records: list[Any]) -> dict[str, list[Any]]:
        return {path: self._column(records, path) for path in self.paths}

    def _column(self, records: list[Any], path: str) -> list[Any]:
        return list(map(itemgetter(self.groups[path] - 1), records))


class RegexDecoder(LineDecoder):
    mismatch = "the pattern does not match"

    def __init__(self, stream: Stream, paths: Sequence[str]) -> None:
        super().__init__(stream, paths)
        pattern = compiled(stream.pattern)
        self.match, self.groups = pattern.search, pattern.groupindex


class CombinedDecoder(LineDecoder):
    """The combined and common access logs. More may follow, and the line may be cut short."""

    _pattern = re.compile(_COMBINED, re.VERBOSE | re.ASCII)
    match, groups = _pattern.match, _pattern.groupindex
    mismatch = "not a combined or common access log line"


class SyslogDecoder(LineDecoder):
    """RFC 5424, RFC 3164 with or without a priority, and rsyslog's default."""

    _pattern = re.compile(_SYSLOG, re.VERBOSE | re.ASCII | re.DOTALL)
    match, groups = _pattern.match, _pattern.groupindex
    mismatch = "not a syslog line"
    many_lines = False  # or whoever can put a line break in a log could forge a record

    def _column(self, records: list[Any], path: str) -> list[Any]:
        if path in _BY_PRIORITY:
            return list(map(_BY_PRIORITY[path].get, super()._column(records, "priority")))
        return super()._column(records, path)
