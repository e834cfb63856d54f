"""Syslog lines."""

import re
from collections.abc import Sequence
from typing import Any

from sketchd.decode.arrow import kernels
from sketchd.decode.base import Records
from sketchd.decode.lines import QUOTED, LineDecoder, Words, plain_lines

_SYSLOG = rf"""
    (?: < (?P<priority> \d{{1,3}} ) > (?P<rfc5424> 1[ ] )? )?
    (?P<time> \d{{4}}-\d\d-\d\dT\S++ | (?(rfc5424) - | (?!) )
        | [A-Za-z]{{3}} [ ]++ \d\d? [ ] (?: \d{{4}}[ ] )? \d\d:\d\d:\d\d (?: \.\d++ )? ) [ ]++
    (?: (?P<host> \S++ ) (?<! [^:]: ) [ ] )?
    (?: (?P<program> (?(rfc5424) \S++ | [^\s\[:]++ ) )
        (?: (?(rfc5424) [ ] | \[ ) (?P<pid> [^\s\]]++ ) \]? )?
        (?(rfc5424) [ ] \S++ [ ] (?: - | (?: \[ (?: [^\]"]++ | "{QUOTED}" )*+ \] )++ ) | : ) [ ]?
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
# What files and forwarders have: a time, a host, `program[pid]:`, and the message.
_USUAL = (
    r"(?:<\d{1,3}>)?"
    r"(?:\d{4}-\d\d-\d\dT[!-~]*[!-9;-~]|[A-Za-z]{3}  ?\d\d? \d\d:\d\d:\d\d(?:\.\d+)?) "
    r"[!-~]*[!-9;-~] [!-9;-Z\\-~]+(?:\[\d+\])?: [^\n\xef]*[!-~]"
)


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

    def _in_bulk(self, values: Sequence[bytes | None]) -> Records:
        rows, lines = plain_lines(values, _USUAL)
        parts = _Parts(lines)
        columns = {}
        for path in self.paths:
            if path in _BY_PRIORITY:
                columns[path] = list(map(_BY_PRIORITY[path].get, parts.priority().to_pylist()))
            else:
                columns[path] = getattr(parts, path)().to_pylist()
        return Records(columns, rows, [])


class _Parts:
    """The fields of lines in the usual shape, each cut only if it is asked for."""

    def __init__(self, lines: Any) -> None:
        self._compute = compute = kernels()
        # Nothing before the program ends in a colon.
        halves = Words(lines, most_cuts=1, delimiter=": ")
        self._head, self._message = halves[0], halves[1]
        # The time has one word or several, so the head is cut from its end.
        self._words = compute.split_pattern(self._head, " ", max_splits=2, reverse=True)

    def message(self) -> Any:
        return self._message

    def host(self) -> Any:
        return self._compute.list_element(self._words, 1)

    def program(self) -> Any:
        return Words(self._compute.list_element(self._words, 2), most_cuts=1, delimiter="[")[0]

    def pid(self) -> Any:
        return self._group(self._compute.list_element(self._words, 2), r"\[(?P<pid>\d+)")

    def priority(self) -> Any:
        return self._group(self._head, r"^<(?P<priority>\d+)")

    def time(self) -> Any:
        with_priority = self._compute.list_element(self._words, 0)
        return self._compute.replace_substring_regex(with_priority, r"^<\d+>", "")

    def _group(self, texts: Any, pattern: str) -> Any:
        return self._compute.extract_regex(texts, pattern).flatten()[0]
