"""Read JSON as producers really write it: with bad bytes, `\\xNN`, NaN, 007, and cut-off lines."""

import json
import re
from collections.abc import Iterator
from typing import Any

from sketchd.decode.base import Refusal, malformed
from sketchd.metrics import Reason

_MAX_FAILURES = 1000  # in one message; each can cost a pass over all of it
_decoder = json.JSONDecoder(strict=False)
_GAP = re.compile(r"[ \t\r\n\0,]*+")
_VALUE_ENDS = re.compile(r"[ \t\r\0,]*+(?:[\n{\[]|\Z)")
_NEXT_LINE = re.compile(r"\n(?=[{\[])|\Z")  # not indented, or it would be part of the broken one
# Passes over all that is standard, and captures the next string or number that is not.
_NONSTANDARD = re.compile(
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
_ESCAPE = re.compile(
    r'(?P<hex>(?:\\x[0-9a-fA-F]{2})+)|(?P<standard>\\["\\/bfnrt]|\\u[0-9a-fA-F]{4})|\\'
)


def objects_in(value: bytes) -> Iterator[dict[str, Any] | Refusal]:
    """The objects in a message. What is broken costs its own line, and no other."""
    text = _NONSTANDARD.sub(_repaired, value.decode(errors="surrogateescape"))
    position = _skip_past(_GAP, text, 0)
    if position == len(text):
        yield Refusal(Reason.TOMBSTONE, "the message is blank")
    failures = 0
    while position < len(text) and failures < _MAX_FAILURES:
        try:
            found, end = _decoder.raw_decode(text, position)
            if not _VALUE_ENDS.match(text, end):
                raise ValueError("other text follows the value")
        except (ValueError, RecursionError) as error:
            yield _refusal(value, text[position], error)
            failures += 1
            end = _skip_past(_NEXT_LINE, text, position)
        else:
            items = found if isinstance(found, list) else [found]
            for item in items:
                yield item if isinstance(item, dict) else malformed("not a JSON object")
        position = _skip_past(_GAP, text, end)


def _refusal(value: bytes, first_character: str, error: Exception) -> Refusal:
    if isinstance(error, RecursionError):
        return Refusal(Reason.TOO_DEEP, "it is nested too deeply")
    if first_character in "{[":
        return malformed("JSON that is broken or cut off")
    if value.startswith((b"{", b"[")):
        return malformed("not JSON")  # a guess from the message's start would say that it is
    return malformed("not JSON", value)


def _skip_past(pattern: re.Pattern[str], text: str, position: int) -> int:
    """Where the pattern's next match ends. There must be one."""
    return next(pattern.finditer(text, position)).end()


def _repaired(match: re.Match[str]) -> str:
    """A match of `_NONSTANDARD`, with the string or number at its end made a standard string."""
    if match.lastgroup is None:
        return match[0]
    token = match[match.lastgroup]
    before = match[0].removesuffix(token)
    if match.lastgroup == "number":
        return f'{before}"{token}"'
    return before + _ESCAPE.sub(_standard_escape, token)


def _standard_escape(match: re.Match[str]) -> str:
    if match["hex"]:
        raw = bytes.fromhex(match["hex"].replace("\\x", ""))
        quoted = json.dumps(raw.decode(errors="surrogateescape"))
        return quoted[1:-1]
    if match["standard"]:
        return match["standard"]
    return "\\\\"  # a backslash that escapes nothing stands for itself
