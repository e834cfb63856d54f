"""Pass over the syslog lines that no rule can want, which in a mixed topic are most."""

import re

from sketchbank.arrays import Array
from sketchd.columns.where import Filter, Test
from sketchd.config.conditions import Condition
from sketchd.config.fields import Field
from sketchd.config.stream import Stream
from sketchd.decode.arrow import Texts, matches

_LITERAL_PATHS = {"program", "host", "event"}
"""Their values stand in the line as they are."""
_PLAIN_WORD = re.compile(r"[\w./,-]+", re.ASCII)
_MOST_WORDS = 3
# A line that starts so is a record, whatever follows. Others are decoded, to count what is not.
_WELL_FORMED = (
    r"^(?:<\d{1,3}>(?:[^1]|1[^ ])"
    r"|(?:\d{4}-\d\d-\d\dT[!-~]*[!-9;-~]|[A-Z][a-z]{2} +\d\d? \d\d:\d\d:\d\d) [a-z\d])"
)


def required_words(stream: Stream) -> list[str]:
    """A line that has none of these is wanted by no rule. Empty if there are no such few words."""
    if stream.format != "syslog" or stream.timing_fields:  # a time may be a problem to count
        return []
    words = set()
    for rule in stream.rules:
        for tests in Filter(stream, rule.where).alternatives:
            # Only the first test, since an earlier one might count a problem.
            if not tests or not (its_words := _words_of(stream, tests[0])):
                return []
            words.update(its_words)
    shortest = [word for word in words if not any(each in word for each in words - {word})]
    return shortest if len(shortest) <= _MOST_WORDS else []


def _words_of(stream: Stream, test: Test) -> list[str]:
    field, listed = stream.field(test.name), test.condition.one_of
    if not listed or test.condition != Condition(one_of=listed):
        return []
    has_steps = field != Field(source=field.source)
    if has_steps or not _LITERAL_PATHS.issuperset(stream.paths(test.name)):
        return []
    return listed if all(map(_PLAIN_WORD.fullmatch, listed)) else []


def can_pass_over(messages: Texts, words: list[str]) -> Array:
    """Which have none of the words, and cannot be a problem."""
    has_word = matches(messages, "|".join(map(re.escape, words)))
    unwanted: Array = ~has_word & matches(messages, _WELL_FORMED)
    return unwanted
