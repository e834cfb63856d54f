"""Any value as canonical, valid text."""

import re
from typing import Any

from sketchd.decode.base import MISSING

ABSENT = ("", "-")
# Control characters become the symbols that Unicode has for them. Prometheus would pass them raw,
# and the last one, 0x1F, separates the parts of a key.
_CONTROL_PICTURES = 0x2400
_CONTROLS = {code: _CONTROL_PICTURES + code for code in range(32) if chr(code) not in "\t\n"}
_SURROGATE = re.compile("[\ud800-\udfff]")
_ESCAPED_BYTE_BASE = 0xDC00  # `surrogateescape` adds this to a byte from 0x80 up


def texts_of(values: list[Any]) -> tuple[list[str], list[int]]:
    """The text of each value, empty if it has none, and where a list or an object stood."""
    try:
        if "".join(values).isprintable():
            return values, []
    except TypeError:
        if set(map(type, values)) == {int}:
            return list(map(str, values)), []
    texts = [
        value if type(value) is str and value.isprintable() else text_of(value) for value in values
    ]
    bad = []
    if None in texts:
        bad = [index for index, text in enumerate(texts) if text is None]
    return [text or "" for text in texts], bad


def text_of(value: Any) -> str | None:
    """Empty for no value, and None for a list or an object."""
    if value is None or value is MISSING:
        return ""
    if isinstance(value, bytes):
        value = value.decode(errors="surrogateescape")
    if isinstance(value, str):
        return _SURROGATE.sub(_spell_out, value).translate(_CONTROLS)
    if isinstance(value, bool):
        return "true" if value else "false"
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    if isinstance(value, int | float):
        return str(value)
    return None


def cut(values: list[Any], pattern: Any) -> list[Any]:
    """From each value, the first group that the pattern captures, or else its whole match."""
    texts, _ = texts_of(values)
    cuts = {}
    for text in set(texts):
        if match := pattern.search(text):
            groups = match.groups() or [match[0]]
            cuts[text] = next((group for group in groups if group is not None), None)
    return [
        MISSING if value is MISSING else cuts.get(text)
        for value, text in zip(values, texts, strict=True)
    ]


def is_absent(value: Any) -> bool:
    if isinstance(value, str):
        return value.strip() in ABSENT
    return value is None or value is MISSING or value in (b"", b"-")


def _spell_out(match: re.Match[str]) -> str:
    """Escape a byte that was not UTF-8, or half a surrogate pair, so that unlike ones stay so."""
    code = ord(match[0])
    byte = code - _ESCAPED_BYTE_BASE
    if 0x80 <= byte <= 0xFF:
        return f"\\x{byte:02x}"
    return f"\\u{code:04x}"
