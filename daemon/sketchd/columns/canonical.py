"""Find the addresses that are already spelt as sketchd spells them, without parsing any.

One pass of RE2 over a whole column is far cheaper than parsing each value and spelling it again.
"""

from functools import cache
from typing import Any

import re2

_OCTET = r"(?:25[0-5]|2[0-4]\d|1\d\d|[1-9]?\d)"
_IPV4 = rf"(?:{_OCTET}\.){{3}}{_OCTET}"
_GROUP = "[1-9a-f][0-9a-f]{0,3}"
_ODD_SHARE = 1 / 16
"""Past this share of other values, it is quicker to parse all."""


def _groups(count: int, may_end_in_zero: bool = False) -> str:
    """So many groups, of which the first is not 0, nor any two in a row."""
    if count == 1:
        return _GROUP
    if count == 2:
        return f"{_GROUP}:(?:0|{_GROUP})" if may_end_in_zero else f"{_GROUP}:{_GROUP}"
    rest, after_zero = (_groups(count - taken, may_end_in_zero) for taken in (1, 2))
    return f"{_GROUP}:(?:{rest}|0:{after_zero})"


def _ipv6() -> str:
    """Most canonical forms: those with no run of zeros but for the `::`, which does not lead."""
    forms = [_groups(8, may_end_in_zero=True)]
    for before in range(1, 7):
        endings = ["", *(_groups(after, may_end_in_zero=True) for after in range(1, 7 - before))]
        forms.append(f"{_groups(before)}::(?:{'|'.join(endings)})")
    return "|".join(forms)


@cache
def _canonical_lines() -> Any:
    return re2.compile(rf"(?:(?:{_IPV4}|{_ipv6()})\n)*".encode())


def not_canonical(values: list[Any]) -> list[int] | None:
    """The places of the values that may be anything else; None if there are many."""
    try:
        text = "\n".join(values)
    except TypeError:
        if isinstance(values[0], bytes):
            return None
        text = "\n".join([value if type(value) is str else "" for value in values])
    lines = text.encode(errors="replace") + b"\n"
    if lines.count(b"\n") != len(values):
        return None
    odd: list[int] = []
    position = line = 0
    while (end := _canonical_lines().match(lines, position).end()) < len(lines):
        line += lines.count(b"\n", position, end)
        odd.append(line)
        if len(odd) > 2 + line * _ODD_SHARE:
            return None
        position, line = lines.index(b"\n", end) + 1, line + 1
    return odd
