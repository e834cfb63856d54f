"""Run a user's pattern over many texts at once, on the RE2 that Arrow has.

RE2's own binding takes several times as long for each text.
"""

import re
from collections.abc import Sequence
from functools import cache
from typing import Any

from sketchd.decode.arrow import Texts, as_arrow, as_list, kernels

# Steps over quoted text, escapes and character classes, to find where each group opens.
_GROUP = re.compile(
    r"""\\Q.*?(?:\\E|\Z) | \\. | \[ \^? \]? (?: \[:\^?[a-z]+:\] | \\. | [^\]] )* \]
    | (?P<opens> \( (?!\?) | \( \?P?< (?P<name> [^>]+ ) > )""",
    re.VERBOSE | re.DOTALL,
)


def first_groups(texts: Texts, pattern: str) -> Texts:
    """From each text, the first group that takes part in a match, or else the whole match."""
    numbered, names = _numbered(pattern)
    (found,) = _extracted(texts, numbered, [range(len(names))])
    return found


def named_groups(texts: list[str], pattern: str, wanted: Sequence[str]) -> list[Any]:
    """For each text a tuple of these groups, or None if the pattern is not found in it.

    Of several groups with one name, the first that takes part counts.
    """
    numbered, names = _numbered(pattern)
    choices = [[n for n, name in enumerate(names) if name == each] for each in wanted]
    columns = map(as_list, _extracted(as_arrow(texts), numbered, choices or [[0]]))
    return [None if row[0] is None else row for row in zip(*columns, strict=True)]


def replaced(texts: list[str], replacements: dict[str, str]) -> list[str | None]:
    """Each text with every match of each pattern replaced, in order."""
    column = as_arrow(texts)
    for pattern, text in replacements.items():
        column = kernels().replace_substring_regex(column, pattern, text)
    return as_list(column)


def _extracted(texts: Texts, pattern: str, choices: Sequence[Sequence[int]]) -> list[Texts]:
    """For each choice of groups, the first that takes part; empty if none does."""
    compute = kernels()
    groups = compute.extract_regex(texts, pattern).flatten()
    if all(len(numbers) == 1 for numbers in choices):
        return [groups[number] for (number,) in choices]
    # A group that took no part reads as empty too. Only its span tells the two apart.
    spans = compute.extract_regex_span(texts, pattern).flatten()
    took_part = [compute.if_else(s.is_valid(), g, None) for s, g in zip(spans, groups, strict=True)]
    return [
        compute.coalesce(*(took_part[n] for n in numbers), groups[numbers[0]])
        for numbers in choices
    ]


@cache
def _numbered(pattern: str) -> tuple[str, list[str | None]]:
    """The pattern as Arrow wants it, with at least one group and a name for each; and the names."""
    names: list[str | None] = []

    def renamed(piece: re.Match[str]) -> str:
        if not piece["opens"]:
            return piece[0] + "\\E" if re.fullmatch(r"\\Q((?!\\E).)*", piece[0], re.S) else piece[0]
        names.append(piece["name"])
        return f"(?P<g{len(names)}>"

    numbered = _GROUP.sub(renamed, pattern)
    return (numbered, names) if names else (f"(?P<whole>{numbered})", [None])
