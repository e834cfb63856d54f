"""What the config may hold. Each section checks what its types cannot say."""

import re
from datetime import UTC, datetime, tzinfo
from typing import Annotated, Literal
from zoneinfo import ZoneInfo

from msgspec import Meta, field

from sketchbank import DEFAULT_SEED
from sketchd.config.fields import Condition, Field, is_metadata
from sketchd.config.measures import Measure
from sketchd.config.patterns import check_pattern, check_topic, compiled, topic_matches
from sketchd.config.protobuf import Protobuf
from sketchd.config.types import (
    Duration,
    Invalid,
    Name,
    Positive,
    Section,
    Size,
    Text,
    Window,
    millis,
    suggest,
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
    "group.protocol": "workers need eager rebalances",
    "isolation.level": "aborted records must not be counted",
    "metadata.broker.list": "use kafka.brokers",
    "partition.assignment.strategy": "workers need eager rebalances",
    "transactional.id": "each worker has its own, which starts with kafka.group",
}
_RESERVED_LABELS = ("window", "le", "quantile", "job", "instance")
_SETTING_OF_FORMAT = {"protobuf": "protobuf", "regex": "pattern", "delimited": "columns"}
_FORMAT_FIELDS = {
    "combined": "client user time method path protocol status bytes referrer agent",
    "syslog": "time host program pid facility severity message facility_code severity_code",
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


class Tls(Section):
    """PEM files: the certificate with its chain, and its key."""

    cert: Text
    key: Text


class Http(Section):
    """Where to serve, and to whom."""

    listen: Text = "127.0.0.1:10790"
    tls: Tls | None = None
    token: str | None = None

    def __post_init__(self) -> None:
        if self.token is not None and not re.fullmatch(r"[!-~]+", self.token):
            raise Invalid("expected printable ASCII, without spaces or a line break", "token")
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


class Cluster(Section):
    """Where and how often workers publish for the views."""

    topic: Annotated[
        str, Meta(pattern=r"^[a-zA-Z0-9._-]{1,249}$", description="the name of a topic")
    ] = "sketchd-deltas"
    every: Duration = "2s"

    def __post_init__(self) -> None:
        if not 0 < millis(self.every) <= millis("1m"):
            raise Invalid("expected a duration above zero, up to 1m", "every")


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
        self._check_labels()
        self._check_windows()
        self._check_measures()

    def _check_labels(self) -> None:
        for index, label in enumerate(self.labels):
            if not label or label in (*_RESERVED_LABELS, *self.labels[:index]):
                fix = "give the field another name under `fields`"
                raise Invalid(f"the label {label!r} is reserved or repeated; {fix}", "by", index)

    def _check_windows(self) -> None:
        for index, window in enumerate(self.windows):
            if window in self.windows[:index]:
                raise Invalid(f"the window {window} is listed twice", "windows", index)
            if window != "total" and not millis("1s") <= millis(window) <= millis("366d"):
                raise Invalid("expected a window from 1s to 366d, or total", "windows", index)

    def _check_measures(self) -> None:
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
    format: Literal["json", "protobuf", "combined", "syslog", "regex", "delimited"] = "json"
    pattern: Text | None = None
    columns: list[Text] = []
    delimiter: Annotated[
        str, Meta(pattern=r'^([^"\r\n]|tab|space)$', description="one character, tab or space")
    ] = ","
    protobuf: Protobuf | None = None
    start: Literal["window", "earliest", "latest"] = "window"
    time: Text | None = None
    timezone: Text = "UTC"
    delay: Duration = "5s"
    fields: dict[Text, Field] = {}

    def __post_init__(self) -> None:
        for index, topic in enumerate(self.topics):
            check_topic(topic, "topics", index)
        try:
            self.zone  # noqa: B018
        except (KeyError, ValueError, OSError):
            raise Invalid("expected a zone such as Europe/Berlin or +01:00", "timezone") from None
        self._check_listed_values()
        self._check_format()
        self._check_paths()

    def _check_listed_values(self) -> None:
        for index, rule in enumerate(self.rules):
            for name in rule.where:
                condition: Condition | None = rule.where[name]
                while condition:
                    for value in condition.one_of:
                        self.field(name).check_value(value, "rules", index, "where", name)
                    condition = condition.negated

    def _check_format(self) -> None:
        for format, key in _SETTING_OF_FORMAT.items():
            if self.format == format and not getattr(self, key):
                raise Invalid(f"format {format} needs `{key}`")
            if self.format != format and getattr(self, key):
                raise Invalid(f"applies only with `format: {format}`", key)
        if self.pattern:
            check_pattern(self.pattern, "pattern")
        for index, column in enumerate(self.columns):
            if column in self.columns[:index]:
                raise Invalid(f"the column {column!r} is listed twice", "columns", index)

    def _check_paths(self) -> None:
        known = self.known_paths
        if known is None:
            return
        used_at: dict[str, tuple[str | int, ...]] = {}
        if self.time:
            used_at[self.time] = ("time",)
        for index, rule in enumerate(self.rules):
            for name in rule.inputs:
                used_at[name] = ("rules", index)
        for name, place in used_at.items():
            path = self.path(name)
            if path not in known and not is_metadata(path):
                message = f"format {self.format} has no field {path!r}; {suggest(path, known)}"
                culprit = ("fields", name) if name in self.fields else place
                raise Invalid(message, *culprit)

    @property
    def known_paths(self) -> list[str] | None:
        """All that a record can have, unless the format leaves that open."""
        if self.protobuf:
            return list(self.protobuf.readable())
        if self.pattern:
            return list(compiled(self.pattern).groupindex)
        if self.columns:
            return self.columns
        if self.format in _FORMAT_FIELDS:
            return _FORMAT_FIELDS[self.format].split()
        return None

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
    cluster: Cluster | None = None
    memory: Size | None = None
    seed: Annotated[int, Meta(ge=0, lt=1 << 32, description="a whole number below 2^32")] = (
        DEFAULT_SEED
    )

    def __post_init__(self) -> None:
        rule_names = set()
        metric_names = set(RESERVED_NAMES)
        for number, stream in enumerate(self.streams):
            if self.deltas.topic in stream.topics:
                raise Invalid("this is cluster.topic; rename that", "streams", number, "topics")
            for index, rule in enumerate(stream.rules):
                place = ("streams", number, "rules", index)
                if rule.name in rule_names:
                    raise Invalid(f"another rule is named {rule.name!r}", *place, "name")
                rule_names.add(rule.name)
                for measure in rule.measures:
                    names = {estimate_name(rule.name, measure, suffix) for suffix in SUFFIXES}
                    if taken := names & metric_names:
                        message = f"the metric {min(taken)} is taken; rename the rule or measure"
                        raise Invalid(message, *place, "measures", measure)
                    metric_names |= names

    @property
    def secrets(self) -> list[str]:
        kafka = (value for name, value in self.kafka.properties.items() if _SECRET.search(name))
        return [secret for secret in (*kafka, self.http.token) if secret]

    @property
    def deltas(self) -> Cluster:
        """The `cluster` section, or its defaults."""
        return self.cluster or Cluster()
