"""Web servers' access logs, in the combined and common formats."""

import re
from collections.abc import Callable, Sequence
from typing import Any

from sketchd.config.stream import Stream
from sketchd.decode.arrow import Pieces, Texts, kernels
from sketchd.decode.lines import QUOTED, LineDecoder

_CLIENTS = r"[^\s,]++ (?: , [ ]?+ [^\s,]++ )*+"  # X-Forwarded-For has the client first
_ANY = rf"""
    (?: (?P<vhost> \S+:\d++ | [^\s,]++ (?! [ ]-[ ] ) ) [ ] (?= {_CLIENTS} [ ]-[ ] ) )?
    (?= (?P<client> [^\s,]++ ) ) {_CLIENTS} [ ]
    (?: - | \S++ (?= [ ]\S++[ ]\[ ) ) [ ] (?P<user> [^\[]* ) [ ]
    \[ (?P<time> [^\]]++ ) \] [ ]
    " (?: (?P<method> [A-Z]++ ) [ ] (?P<path> (?: [^"\\ ]++ | \\. | [ ](?! HTTP/[\d.]++" ) )*+ )
          (?: [ ] (?P<protocol> HTTP/[\d.]++ ) )?
        | {QUOTED} ) " [ ]
    (?P<status> \d\d\d | - ) [ ] (?P<bytes> \d++ | - ) (?! \S )
    (?: [ ]" (?P<referrer> {QUOTED} ) (?: "[ ]" (?P<agent> {QUOTED} ) )? "? )?
    (?: [ ]++ (?P<rest> .* ) )?
"""
_match = re.compile(_ANY, re.VERBOSE | re.ASCII).match
# Lines of this shape have each field at a fixed place among their words, or their quotes.
_USUAL = (
    r'[!#-+\--~]+ - [!#-Z\\-~]+ \[[!#-\\^-~]+ [!#-\\^-~]+\] "[A-Z]+ [!#-\[\]-~]+ HTTP/[\d.]+" '
    r"(?:\d\d\d|-) (?:\d+|-)"
)
_REFERRER_AND_AGENT = r' "[ !#-\[\]-~]*" "[ !#-\[\]-~]*"'
_ANYTHING_MORE = r"(?: [ -~]*[!-~])?"
_WORDS = {"vhost": 1, "client": 0, "user": 2, "path": 6, "status": 8, "bytes": 9}
"""In that shape there is no virtual host, and the second word is `-`."""
_BETWEEN_QUOTES = {"referrer": 3, "agent": 5, "rest": 6}


class CombinedDecoder(LineDecoder):
    """More may follow, and the line may be cut short. A record is a match."""

    mismatch = "not a combined or common access log line"

    def __init__(self, stream: Stream, paths: Sequence[str]) -> None:
        super().__init__(stream, paths)
        quoted = _REFERRER_AND_AGENT if _BETWEEN_QUOTES.keys() & paths else ""
        self.usual_shape = _USUAL + quoted + _ANYTHING_MORE

    def record_in(self, line: str) -> Any:
        return _match(line)

    def column(self, records: list[Any], path: str) -> list[Any]:
        return [match[path] for match in records]

    def cut(self, lines: Texts) -> Callable[[str], Texts]:
        compute, words = kernels(), Pieces(lines, " ", 10)

        def at(path: str) -> Texts:
            match path:
                case "time":
                    time = compute.binary_join_element_wise(words[3], words[4], " ")
                    return compute.utf8_slice_codeunits(time, 1, -1)
                case "method" | "protocol":
                    return compute.ascii_trim(words[5 if path == "method" else 7], '"')
                case "referrer" | "agent":
                    return Pieces(lines, '"', 6)[_BETWEEN_QUOTES[path]]
                case "rest":
                    return compute.ascii_ltrim(Pieces(lines, '"', 6)[-1], " ")
            return words[_WORDS[path]]

        return at
