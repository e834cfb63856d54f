"""Values taken from a record, and the conditions that a rule sets on them."""

import ipaddress
from typing import Annotated, ClassVar, Literal

from msgspec import Meta, field

from sketchd.config.patterns import check_pattern
from sketchd.config.types import Invalid, Section, Text


def is_metadata(path: str) -> bool:
    """Whether the path leads into the Kafka message, rather than into its value."""
    return path in ("$key", "$topic") or path.startswith("$header.")


class Field(Section):
    """A value taken from the record."""

    shorthand: ClassVar[str] = "from"
    source: Text | None = field(name="from", default=None)
    type: Literal["text", "ip", "number", "protocol"] = "text"
    pattern: Text | None = None
    prefix: list[Annotated[int, Meta(ge=0, le=128, description="a length from 0 to 128")]] = []
    default: Text | None = None

    def __post_init__(self) -> None:
        if self.pattern:
            check_pattern(self.pattern, "pattern")
        if self.prefix and self.type != "ip":
            raise Invalid("only addresses have a prefix; add `type: ip`", "prefix")
        if self.prefix and (len(self.prefix) > 2 or self.prefix[0] > 32):
            raise Invalid("expected an IPv4 length and an IPv6 length, such as [24, 48]", "prefix")
        if self.default is not None:
            self.check_value(self.default, "default")

    def check_value(self, text: str, *path: str | int) -> None:
        """Refuse a value that this field could never have."""
        if self.type == "number" and not _is_number(text):
            raise Invalid(f"expected a number, not {text!r}", *path)
        if self.type == "ip":
            address = text.partition("/")[0] if self.prefix else text
            try:
                ipaddress.ip_address(address)
            except ValueError:
                message = f"expected an address (networks go in `within`), not {text!r}"
                raise Invalid(message, *path) from None


def _is_number(text: str) -> bool:
    """Whether it is one that fits in 64 bits, which NaN and infinity do not."""
    try:
        return abs(float(text)) < 2**63
    except ValueError:
        return False


class Condition(Section):
    """A test of one field; all of its parts must hold."""

    shorthand: ClassVar[str] = "in"
    one_of: list[Text] = field(name="in", default=[])
    negated: "Condition | None" = field(name="not", default=None)
    gt: float | None = None
    gte: float | None = None
    lt: float | None = None
    lte: float | None = None
    within: list[Text] = []
    matches: Text | None = None
    present: bool | None = None

    def __post_init__(self) -> None:
        if all(getattr(self, part) in (None, []) for part in self.__struct_fields__):
            parts = ", ".join(self.__struct_encode_fields__)
            raise Invalid(f"expected a value, a list, or one of: {parts}")
        if self.matches:
            check_pattern(self.matches, "matches")
        if "-" in self.one_of:
            raise Invalid("`-` means absent; test for that with `present: false`")
        for index, network in enumerate(self.within):
            try:
                ipaddress.ip_network(network)
            except ValueError as error:
                message = f"expected a network such as 10.0.0.0/8: {error}"
                raise Invalid(message, "within", index) from None
