"""What the config may hold. Each section checks what its types cannot say."""

import ipaddress
import re
from datetime import UTC, datetime, tzinfo
from typing import Annotated, ClassVar, Literal
from zoneinfo import ZoneInfo

from msgspec import Meta, field

from sketchbank import DEFAULT_SEED
from sketchd.config.measures import Measure
from sketchd.config.types import (
    Duration,
    Invalid,
    Name,
    Positive,
    Section,
    Text,
    Window,
    millis,
)
from sketchd.metrics import RESERVED_NAMES, SUFFIXES, estimate_name

# The daemon's exactness rests on these client settings.
_FIXED_PROPERTIES = {
    "auto.offset.reset": "use a stream's `start`",
    "bootstrap.servers": "use kafka.brokers",
    "enable.auto.commit": "offsets are saved with the state",
    "enable.auto.offset.store": "offsets are saved with the state",
    "enable.partition.eof": "it tells when a partition has been read to its end",
    "group.id": "use kafka.group",
    "isolation.level": "aborted records must not be counted",
    "metadata.broker.list": "use kafka.brokers",
}
_SECRET = re.compile(r"password|secret|passphrase|key\.pem|jaas|oauthbearer\.config|token$")


class Kafka(Section):
    """How to reach Kafka."""

    brokers: list[Text] = []
    group: Text = "sketchd"
    properties: dict[str, str] = {}

    def __post_init__(self) -> None:
        for name in self.properties:
            if reason := _FIXED_PROPERTIES.get(name.removeprefix("topic.")):
                raise Invalid(f"sketchd sets this itself: {reason}", "properties", name)

    @property
    def secrets(self) -> list[str]:
        return [value for name, value in self.properties.items() if value and _SECRET.search(name)]


class Http(Section):
    """Where to serve."""

    listen: Text = "127.0.0.1:10790"

    def __post_init__(self) -> None:
        match = re.fullmatch(r"(\[[^\]]+\]|[^:/]*):([0-9]{1,5})", self.listen)
        if not match or int(match[2]) > 65535:
            raise Invalid("expected host:port, such as 127.0.0.1:10790 or [::1]:10790", "listen")

    @property
    def address(self) -> tuple[str, int]:
        host, _, port = self.listen.rpartition(":")
        return host.strip("[]"), int(port)


class Checkpoint(Section):
    """Where and how often to save the state."""

    dir: Text = "./state"
    every: Duration = "10s"

    def __post_init__(self) -> None:
        if not millis(self.every):
            raise Invalid("expected a duration above zero", "every")


class Field(Section):
    """A value taken from the record."""

    shorthand: ClassVar[str] = "from"
    source: Text | None = field(name="from", default=None)
    type: Literal["text", "ip", "number"] = "text"
    prefix: list[Annotated[int, Meta(ge=0, le=128, description="a length from 0 to 128")]] = []
    default: Text | None = None

    def __post_init__(self) -> None:
        if self.prefix and self.type != "ip":
            raise Invalid("only addresses have a prefix; add `type: ip`", "prefix")
        if self.prefix and (len(self.prefix) > 2 or self.prefix[0] > 32):
            raise Invalid("expected an IPv4 length and an IPv6 length, such as [24, 48]", "prefix")
        if self.default is not None:
            self.check_value(self.default, "default")

    def check_value(self, text: str, *path: str | int) -> None:
        """Refuse a value that this field could never have."""
        try:
            if self.type == "number" and not abs(float(text)) < 2**63:
                raise ValueError
            if self.type == "ip":
                ipaddress.ip_address(text.partition("/")[0] if self.prefix else text)
        except ValueError:
            wanted = "a number" if self.type == "number" else "an address (networks go in `within`)"
            raise Invalid(f"expected {wanted}, not {text!r}", *path) from None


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

    def __post_init__(self) -> None:
        if all(getattr(self, part) in (None, []) for part in self.__struct_fields__):
            raise Invalid("expected a value, a list, or one of: in, not, gt, gte, lt, lte, within")
        for index, network in enumerate(self.within):
            try:
                ipaddress.ip_network(network)
            except ValueError as error:
                raise Invalid(f"expected a network such as 10.0.0.0/8: {error}", "within", index)  # noqa: B904


class Rule(Section):
    """What to count, by which key, over which windows."""

    name: Name
    measures: Annotated[dict[Name, Measure], Meta(min_length=1)]
    by: list[Text] = []
    where: dict[Text, Condition] = {}
    windows: Annotated[list[Window], Meta(min_length=1)] = field(
        default_factory=lambda: ["1m", "5m"]
    )
    top: Positive = 100
    max_keys: Positive = 100_000
    bounds: bool = False

    def __post_init__(self) -> None:
        for index, label in enumerate(self.labels):
            if not label or label in ("window", "le", "quantile", *self.labels[:index]):
                fix = "give the field another name under `fields`"
                raise Invalid(f"the label {label!r} is reserved or repeated; {fix}", "by", index)
        for index, window in enumerate(self.windows):
            if window in self.windows[:index]:
                raise Invalid(f"the window {window} is listed twice", "windows", index)
            if window != "total" and not 1000 <= millis(window) <= millis("366d"):
                raise Invalid("expected a window from 1s to 366d, or total", "windows", index)
        for name, measure in self.measures.items():
            if measure.compares and self.windows == ["total"]:
                raise Invalid(f"type {measure.type} needs a timed window", "measures", name)
            if measure.share and not (self.by and measure.share * self.max_keys >= 1):
                needs = f"`by`, and `max_keys` of at least {1 / measure.share:.0f}"
                raise Invalid(f"counting heavy keys needs {needs}", "measures", name, "share")

    def has_bounds(self, measure: str) -> bool:
        """`new` can be far noisier than its sketch, so it never goes without them."""
        return self.bounds or self.measures[measure].type == "new"

    @property
    def labels(self) -> list[str]:
        """The `by` fields as Prometheus label names."""
        names = (re.sub(r"[^a-zA-Z0-9_]", "_", name).lstrip("_") for name in self.by)
        return [f"_{name}" if name[:1].isdigit() else name for name in names]

    @property
    def inputs(self) -> list[str]:
        """The fields that it reads."""
        measured = (name for measure in self.measures.values() for name in measure.inputs)
        return list(dict.fromkeys([*self.by, *self.where, *measured]))


class Stream(Section):
    """Topics of one format, and the rules that read them."""

    rules: Annotated[list[Rule], Meta(min_length=1)]
    topics: list[Text] = []
    format: Literal["json"] = "json"
    start: Literal["window", "earliest", "latest"] = "window"
    time: Text | None = None
    timezone: Text = "UTC"
    delay: Duration = "5s"
    fields: dict[Text, Field] = {}

    def __post_init__(self) -> None:
        for index, topic in enumerate(self.topics):
            _check_topic(topic, "topics", index)
        try:
            self.zone  # noqa: B018
        except (KeyError, ValueError, OSError):
            raise Invalid("expected a zone such as Europe/Berlin or +01:00", "timezone") from None
        for index, rule in enumerate(self.rules):
            for name in rule.where:
                condition: Condition | None = rule.where[name]
                while condition:
                    for value in condition.one_of:
                        self.field(name).check_value(value, "rules", index, "where", name)
                    condition = condition.negated

    @property
    def zone(self) -> tzinfo:
        """The zone of times that name none."""
        if self.timezone[0] in "+-":
            return datetime.strptime(self.timezone, "%z").tzinfo or UTC
        return UTC if self.timezone == "UTC" else ZoneInfo(self.timezone)

    def field(self, name: str) -> Field:
        """The declared field, or else the text at this path."""
        return self.fields.get(name) or Field()

    def path(self, name: str) -> str:
        """Where in the record a field comes from."""
        return self.field(name).source or name

    def reads(self, topic: str) -> bool:
        return any(topic_matches(entry, topic) for entry in self.topics)


class Config(Section):
    """The configuration of sketchd."""

    streams: Annotated[list[Stream], Meta(min_length=1)]
    kafka: Kafka = field(default_factory=Kafka)
    http: Http = field(default_factory=Http)
    checkpoint: Checkpoint | None = None
    seed: Annotated[int, Meta(ge=0, lt=1 << 32, description="a whole number below 2^32")] = (
        DEFAULT_SEED
    )

    def __post_init__(self) -> None:
        rules, metrics = set(), set(RESERVED_NAMES)
        for number, stream in enumerate(self.streams):
            for index, rule in enumerate(stream.rules):
                place = ("streams", number, "rules", index)
                if rule.name in rules:
                    raise Invalid(f"another rule is named {rule.name!r}", *place, "name")
                rules.add(rule.name)
                for measure in rule.measures:
                    names = {estimate_name(rule.name, measure, suffix) for suffix in SUFFIXES}
                    if taken := names & metrics:
                        message = f"the metric {min(taken)} is taken; rename the rule or measure"
                        raise Invalid(message, *place, "measures", measure)
                    metrics |= names


def topic_matches(entry: str, topic: str) -> bool:
    """Whether an entry of `topics` stands for this topic. No pattern takes Kafka's own."""
    if entry.startswith("^"):
        return not topic.startswith("__") and bool(re.match(entry, topic))
    return entry == topic


def _check_topic(topic: str, *path: str | int) -> None:
    if topic.startswith("^"):
        try:
            re.compile(topic)
        except re.error as error:
            raise Invalid(f"not a valid pattern: {error}", *path) from None
    elif not re.fullmatch(r"[a-zA-Z0-9._-]{1,249}", topic):
        raise Invalid(f"{topic!r} is not a topic name; a pattern starts with ^", *path)
