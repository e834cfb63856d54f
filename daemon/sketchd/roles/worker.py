"""A member of a consumer group that folds its share of the records, and keeps nothing."""

import time
from typing import ClassVar

from sketchd.config.schema import Config
from sketchd.config.types import millis
from sketchd.kafka.group import GroupReader
from sketchd.kafka.publisher import Publisher
from sketchd.metrics import PROBLEMS, Reason, values_of
from sketchd.report.snapshot import Snapshot
from sketchd.roles.base import Process, Role
from sketchd.state.checkpoint import Saved
from sketchd.state.delta import Count, Delta, Range, RuleDelta

_DELTA_BYTES = 32 << 20
"""Panes of this size are published without waiting for `cluster.every`."""


class Worker(Role):
    """Its timelines' clock never starts, so their slots are fine enough for a view at any time."""

    keeps_state: ClassVar[bool] = False

    def __init__(self, config: Config, process: Process) -> None:
        super().__init__(config, process)
        engine, kafka = self._engine, config.kafka
        wanted = self._sources._replace(own=self._delta_topic())
        self._reader = GroupReader(kafka, wanted, self._metrics, self._now, engine.mark_incomplete)
        self._publisher = Publisher(
            kafka, config.deltas.topic, process.identity, process.out_of_time
        )
        self._name = process.identity.name
        self._every, self._save_at = millis(config.deltas.every) / 1000, 0.0

    def start(self, saved: Saved | None) -> None:
        self._counted = self._counters()
        self._reader.join(on_revoke=self.save, on_loss=self._abort)
        self._board.publish(Snapshot([], {}))

    def turn(self) -> None:
        for batch in self._reader.poll(may_begin=self._publisher.is_ready()):
            self._engine.feed(batch)
        if self._engine.is_full:
            self._engine.flush()
            if sum(timeline.nbytes for timeline in self._engine.timelines) > _DELTA_BYTES:
                self.save()
        if time.monotonic() >= self._save_at:
            self.save()

    def save(self) -> bool:
        """With nothing read, a delta still tells the views how far the time has come."""
        reader, self._save_at = self._reader, time.monotonic() + self._every
        reader.export_lag()
        if not reader.positions.offsets:
            return True
        self._engine.at_end(reader.ends.reached(reader.positions.offsets))
        self._engine.flush()
        with self._busy("publish"):
            size = self._publisher.publish(self._delta(), reader.next_offsets(), reader.membership)
        if not size:
            self._abort()
            return False
        reader.mark_published()
        self._start_next_delta()
        self._metrics.deltas.inc()
        self._metrics.delta_bytes.inc(size)
        return True

    def close(self) -> None:
        self._reader.close()
        self._publisher.close()

    def _abort(self) -> None:
        if self._reader.positions.offsets:
            self._metrics.delta_aborts.inc()
        self._reader.rewind()
        for pipeline, _ in self._engine.streams:
            pipeline.discard()
        self._start_next_delta()

    def _start_next_delta(self) -> None:
        self._counted = self._counters()
        for timeline in self._engine.timelines:
            timeline.slots, timeline.evicted = {}, 0
        for _, clock in self._engine.streams:
            clock.progress.clear()

    def _delta(self) -> Delta:
        reader, progress = self._reader, self._engine.progress
        ranges = [
            Range(*p, reader.published[p], stop, p in reader.unknown_to_group, progress(p))
            for p, stop in reader.positions.offsets.items()
        ]
        topics = sorted({each.topic for each in ranges})
        identities = {t: i for t, i in reader.positions.identities.items() if t in topics}
        rules = {each.plan.name: RuleDelta.of(each, topics) for each in self._engine.timelines}
        return Delta(self._name, self._now(), ranges, identities, rules, self._counts())

    def _counters(self) -> dict[tuple[str, tuple[str, ...]], float]:
        relayed = self._metrics.relayed.items()
        return {(name, labels): v for name, c in relayed for labels, v in values_of(c).items()}

    def _counts(self) -> list[Count]:
        counts = []
        for (name, labels), value in self._counters().items():
            amount = value - self._counted.get((name, labels), 0)
            if not amount:
                continue
            example = ""
            if name == PROBLEMS.name:
                topic, reason = labels
                example = self._board.problems.recent[topic, Reason(reason)].example
            counts.append(Count(name, labels, amount, example))
        return counts
