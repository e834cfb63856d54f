"""The building blocks of the schema."""

import re
from typing import Annotated, ClassVar

import msgspec
from msgspec import Meta

_UNITS = {"ms": 1, "s": 1000, "m": 60_000, "h": 3_600_000, "d": 86_400_000, "w": 604_800_000}
_DURATION = r"([0-9]{1,6}(\.[0-9]{1,3})?(ms|s|m|h|d|w))+"

# A description is also what an error says was expected.
Duration = Annotated[
    str, Meta(pattern=f"^(0|{_DURATION})$", description="a duration such as 500ms, 10s, 5m or 1h")
]
Window = Annotated[
    str,
    Meta(
        pattern=f"^(total|today|yesterday|{_DURATION})$",
        description="a duration such as 30s, 5m or 1h, or today, yesterday or total",
    ),
]
Size = Annotated[
    str,
    Meta(
        pattern=r"^[0-9]{1,9}(\.[0-9]{1,3})? ?[MGT]i?B?$",
        description="a size such as 512MiB or 2GiB",
    ),
]
Name = Annotated[
    str,
    Meta(
        pattern=r"^[a-zA-Z][a-zA-Z0-9_]*$(?!\n)",
        description="a name of letters, digits and underscores that starts with a letter",
    ),
]
Text = Annotated[str, Meta(min_length=1, description="some text")]
File = Annotated[str, Meta(min_length=1, description="the name of a file", extra={"file": True})]
"""The loader looks for it beside the config."""
Delimiter = Annotated[
    str, Meta(pattern=r'^([^"\r\n]|tab|space)$', description="one character, tab or space")
]
Fraction = Annotated[float, Meta(gt=0, lt=1, description="a number between 0 and 1, such as 0.05")]
Positive = Annotated[int, Meta(ge=1, le=10**9, description="a whole number from 1 to 1000000000")]


class Section(msgspec.Struct, kw_only=True, forbid_unknown_fields=True, omit_defaults=True):
    """A mapping in the file."""

    shorthand: ClassVar[str | None] = None
    """The key that a bare value or list stands for."""


class Invalid(ValueError):
    """Raised by a section's checks. `path` leads from that section to the culprit."""

    def __init__(self, message: str, *path: str | int) -> None:
        super().__init__(message)
        self.path = path


def millis(duration: str) -> int:
    """A duration such as 1h30m, in milliseconds."""
    parts = re.findall(r"([0-9.]+)([a-z]+)", duration)
    return round(sum(float(number) * _UNITS[unit] for number, unit in parts))


def is_sliding(window: str) -> bool:
    """Whether it is a duration, and not one of the windows that have a name."""
    return window[0].isdigit()


def byte_count(size: str) -> int:
    """MiB, GiB and TiB are powers of 1,024; without the i, they are powers of 1,000."""
    number, prefix, is_binary = re.findall(r"([0-9.]+) ?([MGT])(i?)", size)[0]
    power = {"M": 2, "G": 3, "T": 4}[prefix]
    return int(float(number) * (1024 if is_binary else 1000) ** power)
