"""Read JSON as producers really write it: with bad bytes, `\\xNN`, NaN, 007, and cut-off lines."""

import json
import re
from collections.abc import Iterator
from typing import Any

from sketchd.decode.base import Refusal, malformed
from sketchd.metrics import Reason

_MOST_FAILURES = 1000  # in one message; each can cost a pass over all of it
_decoder = json.JSONDecoder(strict=False)
_GAP = re.compile(r"[ \t\r\n\0,]*+")
_VALUE_ENDS = re.compile(r"[ \t\r\0,]*+(?:[\n{\[]|\Z)")
_NEXT_LINE = re.compile(r"\n(?=[{\[])|\Z")  # not indented, or it would be part of the broken one
# Passes over all that is standard, and captures the next string or number that is not.
_ODD = re.compile(
    r"""
    (?: "(?: [^"\\\n]++ | \\["\\/bfnrt] | \\u[0-9a-fA-F]{4} )*+"
      | (?: -?(?:0|[1-9][0-9]{0,400})(?:\.[0-9]+)?(?:[eE][-+]?[0-9]+)? | true | null ) (?![\w.+-])
      | [^"\w.+-]++
    )*+
    (?: (?P<string> "(?: [^"\\\n]++ | \\. )*+"? )
      | (?P<number> [-+]? (?: [0-9.][\w.+-]*+ | (?i:nan|inf(?:inity)?)\b ) )
      | \w++ | . | \Z )
    """,
    re.VERBOSE | re.ASCII,
)
_ESCAPE = re.compile(r'((?:\\x[0-9a-fA-F]{2})+)|(\\["\\/bfnrt]|\\u[0-9a-fA-F]{4})|\\')


def objects_in(value: bytes) -> Iterator[dict[str, Any] | Refusal]:
    """The objects in a message. What is broken costs its own line, and no other."""
    text, at, failures = _ODD.sub(_repaired, value.decode(errors="surrogateescape")), 0, 0
    if _end(_GAP, text, 0) == len(text):
        yield Refusal(Reason.TOMBSTONE, "the message is blank")
    while (at := _end(_GAP, text, at)) < len(text) and failures < _MOST_FAILURES:
        try:
            found, end = _decoder.raw_decode(text, at)
            if not _VALUE_ENDS.match(text, end):
                raise ValueError
        except (ValueError, RecursionError) as error:
            yield _refusal(value, text[at], error)
            at, failures = _end(_NEXT_LINE, text, at), failures + 1
        else:
            at = end
            for each in found if isinstance(found, list) else [found]:
                yield each if isinstance(each, dict) else malformed(b"", "not a JSON object")


def _refusal(value: bytes, first: str, error: Exception) -> Refusal:
    if isinstance(error, RecursionError):
        return Refusal(Reason.TOO_DEEP, "it is nested too deeply")
    if first in "{[":
        return malformed(b"", "JSON that is broken or cut off")
    return malformed(b"" if value.startswith((b"{", b"[")) else value, "not JSON")


def _end(pattern: re.Pattern[str], text: str, at: int) -> int:
    return next(pattern.finditer(text, at)).end()


def _repaired(match: re.Match[str]) -> str:
    if match.lastgroup is None:
        return match[0]
    odd = match[match.lastgroup]
    fixed = f'"{odd}"' if match.lastgroup == "number" else _ESCAPE.sub(_standard_escape, odd)
    return match[0][: -len(odd)] + fixed


def _standard_escape(match: re.Match[str]) -> str:
    if match[1]:
        raw = bytes.fromhex(match[1].replace("\\x", ""))
        return json.dumps(raw.decode(errors="surrogateescape"))[1:-1]
    return match[2] or "\\\\"
