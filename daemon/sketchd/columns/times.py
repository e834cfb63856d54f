"""Times in every usual spelling, as milliseconds since the epoch."""

import re
from datetime import UTC, datetime, timedelta, tzinfo
from functools import lru_cache
from itertools import repeat
from typing import Any

import numpy as np

from sketchbank.arrays import Array, run_starts
from sketchd.columns.numbers import Numbers, numbers_of
from sketchd.decode.base import attempt

NO_TIME = 0
"""Stands in an array of times where a value held none. Every real time is above it."""

_DAY = 86_400_000
_QUARTER_HOUR = 900_000
_EPOCH = datetime.fromtimestamp(0, UTC)
_MAX_TEXT_LENGTH = 64
# A number's size tells its unit: any date from 1973 to 5138 is unambiguous.
_SECONDS_BELOW = 1e11
_MILLIS_BELOW = 1e14
_MICROS_BELOW = 1e17
_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
_LONGEST_PADDED = 100
_SECONDS = re.compile(rb"\d\d:\d\d:(\d\d)(?![:\d])")
_WORTH_IN_MILLIS = (10_000, 1000, None, 100, 10, 1, 0, 0, 0, 0, 0, 0)
"""Of each character from the seconds on: two digits, the point, and up to nine more."""
_FRACTION_ROOM = len(_WORTH_IN_MILLIS)
_CLOCK = r"(?P<clock>\d\d:\d\d:\d\d(?:\.\d+)?)"
_ACCESS_LOG = re.compile(
    rf"(?P<day>\d\d?)/(?P<month>\w{{3}})/(?P<year>\d{{4}}):{_CLOCK} ?(?P<zone>[-+]\d\d:?\d\d)?"
)
_SYSLOG = re.compile(
    rf"(?P<month>\w{{3}}) +(?P<day>\d\d?) (?:(?P<year>\d{{4}}) )?{_CLOCK}"
    r"(?P<zone>)"  # always empty, so that both patterns have the same groups
)


def times_of(values: list[Any], zone: tzinfo, near: Array) -> Array:
    """The time in each value, or `NO_TIME`.

    `near` has a time close to each record's own, which settles a missing year, and the hour
    that comes twice when summer time ends.
    """
    if set(map(type, values)) <= {int, float}:
        return _epoch_millis(numbers_of(values)[0])
    has_colon, _ = attempt(map(str.__contains__, values, repeat(":")), False)
    if all(has_colon):
        return _text_times(values, zone, near)
    times = np.full(len(values), NO_TIME, np.int64)
    others = np.flatnonzero(np.logical_not(has_colon))
    numbers, not_numbers = numbers_of([values[row] for row in others.tolist()])
    times[others] = _epoch_millis(numbers)
    dates = [row for row in others[not_numbers].tolist() if isinstance(values[row], str)]
    if rows := np.flatnonzero(has_colon).tolist() + dates:
        times[rows] = _text_times([values[row] for row in rows], zone, near[rows])
    return times


def _text_times(texts: list[str], zone: tzinfo, near: Array) -> Array:
    """Only each different minute is parsed. The seconds are taken out first, and added again."""
    minutes, millis = _without_seconds(texts)
    rough_times = near // _QUARTER_HOUR * _QUARTER_HOUR
    is_new = run_starts(rough_times) | np.append(True, minutes[1:] != minutes[:-1])
    firsts = np.flatnonzero(is_new)
    pairs = minutes[firsts].tolist(), rough_times[firsts].tolist()
    parsed = np.fromiter(map(_parse, *pairs, repeat(zone)), np.int64, len(firsts))
    times = parsed[np.cumsum(is_new) - 1]
    return np.where(times == NO_TIME, NO_TIME, times + millis)


def _without_seconds(texts: list[str]) -> tuple[Array, Array]:
    """The texts with zeros for their seconds, if those stand as in the first; and the seconds."""
    width = min(max(map(len, texts)), _LONGEST_PADDED) + _FRACTION_ROOM
    try:
        minutes = np.array(texts, f"S{width}")
    except UnicodeError:
        minutes = np.array([text.encode(errors="replace") for text in texts], f"S{width}")
    millis = np.zeros(len(texts), np.int64)
    if not (clock := _SECONDS.search(minutes[0][:_LONGEST_PADDED])):
        return minutes, millis
    at = clock.start(1)
    characters = minutes.view(np.uint8).reshape(len(texts), width)
    digits = characters[:, at : at + _FRACTION_ROOM] - np.uint8(ord("0"))  # others wrap past 9
    counts = (characters[:, at - 4] == ord(":")) & (characters[:, at - 1] == ord(":"))
    counts &= (digits[:, 0] < 6) & (digits[:, 1] < 10) & (digits[:, 2] > 10)  # 10 is a colon
    for place, worth in enumerate(_WORTH_IN_MILLIS):
        if worth is None:
            counts &= characters[:, at + place] == ord(".")
            continue
        counts &= digits[:, place] < 10
        if not counts.any():
            break
        millis += digits[:, place].astype(np.int64) * worth * counts
        characters[counts, at + place] = ord("0")
    return minutes, millis


def _epoch_millis(numbers: Numbers) -> Array:
    """From seconds, ms, µs or ns. What is no number, or is negative, comes out as `NO_TIME`."""
    real = np.nan_to_num(numbers.real)
    millis = numbers.whole // np.where(real < _MICROS_BELOW, 1000, 1_000_000)
    millis = np.where(real < _MILLIS_BELOW, numbers.whole, millis)
    from_seconds = _seconds_to_millis(np.clip(real, 0, _SECONDS_BELOW))
    return np.where(real < _SECONDS_BELOW, from_seconds, millis)


def _seconds_to_millis(seconds: Array) -> Array:
    # Rounded to µs first: as a float, 1700000000.001 is a little less than it says.
    millis: Array = np.maximum(np.rint(seconds * 1e6).astype(np.int64) // 1000, NO_TIME)
    return millis


@lru_cache(4096)
def _parse(encoded: bytes, near: int, zone: tzinfo) -> int:
    """Of the times that the text could mean, the closest to `near`, or `NO_TIME`."""
    text = encoded.decode().strip(" []\r\n")
    if len(text) > _MAX_TEXT_LENGTH:
        return NO_TIME
    spellings = _iso_spellings(text, near)
    candidates = [time for spelling in spellings for time in _instants(spelling, zone)]
    year_is_guessed = len(spellings) > 1
    if year_is_guessed:  # a log is from the past, give or take a wrong zone
        candidates = [time for time in candidates if time < near + 2 * _DAY]
    closest = min(candidates, key=lambda time: abs(time - near), default=NO_TIME)
    return max(closest, NO_TIME)


def _iso_spellings(text: str, near: int) -> list[str]:
    """The text as ISO 8601; if it names no year, once for each year around `near`."""
    match = _ACCESS_LOG.fullmatch(text) or _SYSLOG.fullmatch(text)
    if not match:
        return [re.sub(r" UTC$", "Z", text.upper())]
    month_name = match["month"].lower()
    if month_name not in _MONTHS:
        return []
    month = _MONTHS.index(month_name) + 1
    offset = match["zone"] or ""
    after_year = f"-{month:02}-{match['day']:0>2}T{match['clock']}{offset}"
    if match["year"]:
        return [match["year"] + after_year]
    near_year = (_EPOCH + timedelta(milliseconds=near)).year
    return [f"{year}{after_year}" for year in (near_year - 1, near_year, near_year + 1)]


def _instants(spelling: str, zone: tzinfo) -> list[int]:
    """Both readings of an ISO time, which differ only where the clocks change; none if invalid."""
    try:
        moment = datetime.fromisoformat(spelling)
        zone = moment.tzinfo or zone
        seconds = [moment.replace(tzinfo=zone, fold=fold).timestamp() for fold in (0, 1)]
    except (ValueError, OverflowError):
        return []
    return [round(each * 1e6) // 1000 for each in seconds]
