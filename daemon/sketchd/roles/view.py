"""The standalone daemon, with the workers' deltas as its input."""

from functools import partial
from typing import ClassVar

from msgspec.structs import replace

from sketchbank import DecodeError, NewerFormatError
from sketchd.errors import RunError
from sketchd.kafka.messages import KafkaBatch
from sketchd.kafka.reader import Reader
from sketchd.metrics import Reason
from sketchd.roles.merger import Merger
from sketchd.roles.standalone import Standalone
from sketchd.state.delta import assemble


class View(Standalone):
    """It surveys the source topics too: one that no worker reads must hold the clock back."""

    refills: ClassVar[bool] = False

    def _new_reader(self) -> Reader:
        kafka, topic, sources = self._config.kafka, self._config.deltas.topic, self._engine.wanted
        self._merger = Merger(self._engine, self._metrics, self._board.problems)
        wanted = sources._replace(
            entries=[*sources.entries, topic],
            matches=lambda entry, name: entry == name or sources.matches(entry, name),
            own=self._delta_topic(),
        )
        kafka = replace(kafka, group=f"{kafka.group}-view")
        return Reader(kafka, wanted, self._metrics, self._now, self._engine.skipped, only=topic)

    def _take(self, batch: KafkaBatch) -> None:
        positions = self._reader.positions
        with self._busy("merge"):
            for index, value in enumerate(batch.values):
                self._metrics.delta_bytes.inc(len(value or b""))
                try:
                    if delta := assemble(value or b"", positions.unfinished):
                        self._merger.merge(delta, positions)
                except NewerFormatError as error:
                    # Without a checkpoint, so that the newer view starts before this delta.
                    place = batch.locate(index)
                    raise RunError(f"{place}: {error}; upgrade views before workers") from None
                except DecodeError as error:
                    explain = partial("{}: {}".format, batch.locate(index), error)
                    self._board.problems.report(batch.topic, Reason.MALFORMED, 1, explain)

    def _flush(self) -> None:
        self._engine.flush(self._reader.partitions)
