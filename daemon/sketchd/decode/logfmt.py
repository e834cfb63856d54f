"""`key=value` pairs, among which other words may stand."""

import re
from functools import cache
from itertools import islice
from typing import Any

from sketchd.decode.lines import QUOTED, LineDecoder
from sketchd.decode.values import MISSING

_FLAGS = re.VERBOSE | re.ASCII | re.DOTALL
# A pair, a quoted word, or any other word. A value that was cut off in its quotes takes the rest.
_ITEM = rf'(?: "{QUOTED}" | [^\s=]*+ = (?: "{QUOTED}"? | \S*+ ) | \S++ )'
_START = r"(?: <\d{1,3}> )? \s*+"  # firewalls put a syslog priority first
_KEY = re.compile(rf'(?= ([^\s="]++) = )? {_ITEM}', _FLAGS)
_VALUE = rf'(?: "(?P<quoted> {QUOTED} ) | (?P<bare> \S*+ ) )'
_value_at = re.compile(_VALUE, _FLAGS).match
_BEFORE_AN_OPENING = '=">\\ \t\n\r\f\v'
"""A quote after any of these may open a text, or be escaped in one."""
_ESCAPE = re.compile(r'\\(["\\\]])')
_MAX_SAMPLED_KEYS = 500


def values_of(key: str, lines: list[str]) -> list[Any]:
    """The key's first value in each line."""
    marker, from_start = f"{key}=", _pattern_for(key).match

    def value_in(line: str) -> Any:
        place = line.find(marker)
        # Stepping there is slow, and needless after a quote that cannot have opened anything.
        quote = line.rfind('"', 0, place)
        is_outside = quote < 0 or (quote > 0 and line[quote - 1] not in _BEFORE_AN_OPENING)
        if is_outside and line[place - 1] == " ":
            match = _value_at(line, place + len(marker))
        else:
            match = from_start(line)
        if not match:
            return MISSING
        quoted, bare = match.groups()
        if quoted is None:
            return bare
        return _ESCAPE.sub(r"\1", quoted) if "\\" in quoted else quoted

    return [value_in(line) if marker in line else MISSING for line in lines]


@cache
def _pattern_for(key: str) -> re.Pattern[str]:
    """It steps from item to item, so text inside quotes can never pass for a pair."""
    marker = f"{re.escape(key)}="
    before = rf"{_START} (?: (?! {marker} ) {_ITEM} \s*+ )*+"
    return re.compile(rf"{before} {marker} {_VALUE}", _FLAGS)


def keys_in(text: str) -> list[str]:
    matches = _KEY.finditer(re.sub(f"^{_START}", "", text, flags=re.VERBOSE))
    return list(dict.fromkeys(filter(None, (m[1] for m in islice(matches, _MAX_SAMPLED_KEYS)))))


class LogfmtDecoder(LineDecoder):
    """A record is the line itself, so that only the keys that are read are sought."""

    mismatch = "no `key=value` pair"

    def record_in(self, line: str) -> str | None:
        is_json = line.lstrip(" \t\n\r\f\v").startswith("{")
        return line if line.find("=") > 0 and not is_json else None

    def column(self, records: list[Any], path: str) -> list[Any]:
        return values_of(path, records)

    def fields_in(self, value: bytes) -> list[str]:
        return keys_in(value.decode(errors="backslashreplace"))
