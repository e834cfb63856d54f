"""A rule with everything that follows from its config."""

import hashlib
from functools import cached_property
from typing import Any

import msgspec
import numpy as np

from sketchd.config.schema import Config, Rule, Stream
from sketchd.config.types import millis


class Plan:
    """A rule, its stream, and an empty bank for each measure."""

    def __init__(
        self, rule: Rule, stream: Stream, seed: int, rng: np.random.Generator | None = None
    ) -> None:
        self.rule, self.stream, self.seed, self.name = rule, stream, seed, rule.name
        self.banks = {name: measure.bank(seed, rng) for name, measure in rule.measures.items()}
        self.lengths = {name: millis(name) for name in rule.windows if name != "total"}
        self.has_total = "total" in rule.windows

    @cached_property
    def fingerprint(self) -> str:
        """Equal for two rules if the panes of one are right for the other.

        Stored state is matched by it, so a new setting may enter only when not at its default.
        """
        rule, stream = self.rule, self.stream
        reading: dict[str, Any] = msgspec.to_builtins(stream)
        for key in ("rules", "topics", "start", "delay", "fields", "protobuf"):
            reading.pop(key, None)
        used = [*rule.inputs, stream.time]
        if stream.protobuf:
            paths, declared = [stream.path(name or "") for name in used], stream.protobuf.fields
            wire = {path: field for path, field in declared.items() if path in paths}
            reading["protobuf"] = [stream.protobuf.message, wire]
        meaning = {
            "reading": reading,
            "fields": {name: field for name, field in stream.fields.items() if name in used},
            "seed": self.seed,
            "by": rule.by,
            "where": rule.where,
            "measures": {
                name: [
                    m.field,
                    m.weight,
                    m.times,
                    m.kind.signed,
                    m.sketch_name,
                    self.banks[name].parameters,
                ]
                for name, m in rule.measures.items()
            },
        }
        return hashlib.sha256(msgspec.json.encode(meaning, order="sorted")).hexdigest()[:16]


def plans_of(config: Config, rng: np.random.Generator | None = None) -> list[Plan]:
    return [Plan(rule, s, config.seed, rng) for s in config.streams for rule in s.rules]
