"""Times in every usual spelling, as milliseconds since the epoch."""

import re
from collections.abc import Callable, Sequence
from datetime import UTC, datetime, timedelta, tzinfo
from itertools import repeat
from operator import attrgetter, itemgetter
from typing import Any

import numpy as np

from sketchbank.arrays import Array
from sketchd.columns.numbers import Numbers, numbers_of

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
_CLOCK = r"(?P<clock>\d\d:\d\d:\d\d(?:\.\d+)?)"
_ACCESS_LOG = re.compile(
    rf"(?P<day>\d\d?)/(?P<month>\w{{3}})/(?P<year>\d{{4}}):{_CLOCK} ?(?P<zone>[-+]\d\d:?\d\d)?"
)
_SYSLOG = re.compile(
    rf"(?P<month>\w{{3}}) +(?P<day>\d\d?) (?:(?P<year>\d{{4}}) )?{_CLOCK}"
    r"(?P<zone>)"  # always empty, so that both patterns have the same groups
)


def times_of(values: list[Any], zone: tzinfo, near: Callable[[], Array]) -> Array:
    """The time in each value, or `NO_TIME`.

    `near` gives a time close to each record's own, which settles a missing year, and the hour
    that comes twice when summer time ends.
    """
    times = _all_iso_with_zone(values)
    if times is not None:
        return times
    not_numbers: Sequence[int]
    if _all_have_colons(values):
        times = np.full(len(values), NO_TIME, np.int64)
        not_numbers = range(len(values))
    else:
        numbers, not_numbers = numbers_of(values)
        times = _epoch_millis(numbers)
    if not_numbers:
        # Rounded, so that records with the same text mostly share one parse.
        rough_times = (near() // _QUARTER_HOUR * _QUARTER_HOUR).tolist()
        parsed: dict[tuple[str, int], int] = {}
        for index in not_numbers:
            if isinstance(values[index], str):
                key = (values[index], rough_times[index])
                if key not in parsed:
                    parsed[key] = _parse(*key, zone)
                times[index] = parsed[key]
    return times


def _all_iso_with_zone(values: list[Any]) -> Array | None:
    """The fast path: the times if all are ISO 8601 and name their zone, or else None."""
    try:
        # `fromisoformat` also takes dates without dashes, which here are numbers.
        after_year = set(map(itemgetter(len("YYYY")), values))
        if after_year != {"-"}:
            return None
        moments = list(map(datetime.fromisoformat, values))
        if not all(map(attrgetter("tzinfo"), moments)):
            return None
        seconds = np.fromiter(map(datetime.timestamp, moments), np.float64, len(values))
        return _seconds_to_millis(seconds)
    except (LookupError, TypeError, ValueError):
        return None


def _all_have_colons(values: list[Any]) -> bool:
    """Whether all are text with a colon, and so none is a number."""
    try:
        return all(map(str.__contains__, values, repeat(":")))
    except TypeError:
        return False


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


def _parse(text: str, near: int, zone: tzinfo) -> int:
    """Of the times that the text could mean, the closest to `near`, or `NO_TIME`."""
    text = text.strip(" []\r\n")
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
