"""Times in every usual spelling, as milliseconds since the epoch."""

import re
from collections.abc import Callable
from datetime import UTC, datetime, timedelta, tzinfo
from itertools import repeat
from operator import attrgetter, itemgetter
from typing import Any

import numpy as np

from sketchbank.arrays import Array
from sketchd.columns.numbers import Numbers, numbers_of

_DAY = 86_400_000
_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
_CLOCK = r"(?P<clock>\d\d:\d\d:\d\d(?:\.\d+)?)"
_ACCESS_LOG = re.compile(
    rf"(?P<day>\d\d?)/(?P<month>\w{{3}})/(?P<year>\d{{4}}):{_CLOCK} ?(?P<zone>[-+]\d\d:?\d\d)?"
)
_SYSLOG = re.compile(
    rf"(?P<month>\w{{3}}) +(?P<day>\d\d?) (?:(?P<year>\d{{4}}) )?{_CLOCK}(?P<zone>)"
)


def times_of(values: list[Any], zone: tzinfo, near: Callable[[], Array]) -> Array:
    """The time in each value, or 0.

    `near` gives a time close to each record's own, which settles a missing year, and the hour
    that comes twice when summer time ends.
    """
    try:
        if set(map(itemgetter(4), values)) == {"-"}:
            moments = list(map(datetime.fromisoformat, values))
            if all(map(attrgetter("tzinfo"), moments)):
                seconds = np.fromiter(map(datetime.timestamp, moments), np.float64, len(values))
                return _seconds_to_millis(seconds)
    except (LookupError, TypeError, ValueError):
        pass
    numbers, others = numbers_of(values) if not _spelt(values) else (None, range(len(values)))
    times = np.zeros(len(values), np.int64) if numbers is None else _epoch_millis(numbers)
    if others:
        quarter_hours = (near() // 900_000 * 900_000).tolist()
        parsed: dict[tuple[str, int], int] = {}
        for index in others:
            if isinstance(values[index], str):
                key = (values[index], quarter_hours[index])
                if key not in parsed:
                    parsed[key] = _parse(*key, zone)
                times[index] = parsed[key]
    return times


def _spelt(values: list[Any]) -> bool:
    """Whether all are text with a colon, and so none is a number."""
    try:
        return all(map(str.__contains__, values, repeat(":")))
    except TypeError:
        return False


def _epoch_millis(numbers: Numbers) -> Array:
    """Seconds, ms, µs or ns, told apart by size: any date from 1973 to 5138 is unambiguous."""
    real, whole = np.nan_to_num(numbers.real), numbers.whole
    millis = np.where(real < 1e14, whole, whole // np.where(real < 1e17, 1000, 1_000_000))
    return np.where(real < 1e11, _seconds_to_millis(np.clip(real, 0, 1e11)), millis)


def _seconds_to_millis(seconds: Array) -> Array:
    # Rounded to µs first: as a float, 1700000000.001 is a little less than it says.
    millis: Array = np.maximum(np.rint(seconds * 1e6).astype(np.int64) // 1000, 0)
    return millis


def _parse(text: str, near: int, zone: tzinfo) -> int:
    text = text.strip(" []\r\n")
    if len(text) > 64:
        return 0
    spellings = [text.upper().removesuffix(" UTC") + "Z" * text.endswith(" UTC")]
    if match := _ACCESS_LOG.fullmatch(text) or _SYSLOG.fullmatch(text):
        if match["month"].lower() not in _MONTHS:
            return 0
        date = f"{_MONTHS.index(match['month'].lower()) + 1:02}-{match['day']:0>2}"
        year = (datetime.fromtimestamp(0, UTC) + timedelta(milliseconds=near)).year
        years = [match["year"]] if match["year"] else [year - 1, year, year + 1]
        spellings = [f"{y}-{date}T{match['clock']}{match['zone'] or ''}" for y in years]
    times = []
    for spelling in spellings:
        try:
            moment = datetime.fromisoformat(spelling)
            times += [
                round(moment.replace(tzinfo=moment.tzinfo or zone, fold=fold).timestamp() * 1e6)
                // 1000
                for fold in (0, 1)
            ]
        except (ValueError, OverflowError):
            continue
    if len(spellings) > 1:  # a log is from the past, give or take a wrong zone
        times = [time for time in times if time < near + 2 * _DAY]
    return max(min(times, key=lambda time: abs(time - near), default=0), 0)
