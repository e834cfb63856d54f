"""The time up to which all input has been read."""

from collections import defaultdict, deque
from collections.abc import Iterable

import numpy as np

from sketchbank.arrays import Array, run_starts
from sketchd.kafka.survey import Partition, Survey


class Ends:
    """Finds out when each partition was last read to its end.

    Silence proves nothing, since a dead broker is silent too. But if the broker said at some time
    that a log ended at some offset, then on reaching that offset we have all that came before.
    """

    def __init__(self) -> None:
        self._marks: dict[Partition, deque[tuple[int, int]]] = defaultdict(lambda: deque(maxlen=30))

    def note(self, survey: Survey) -> None:
        for partition, extent in survey.extents.items():
            if extent:
                self._marks[partition].append((survey.at, extent.high))

    def reached(self, offsets: dict[Partition, int]) -> dict[Partition, int]:
        """The wall times up to which these offsets prove their partitions read."""
        reached = {}
        for partition, offset in offsets.items():
            marks = self._marks[partition]
            while any(high <= offset for _, high in marks):  # not only the first: a log can shrink
                reached[partition] = marks.popleft()[0]
        return reached


class Clock:
    """One stream's progress in each partition, in ms."""

    def __init__(self, delay: int) -> None:
        self.delay = delay
        self.progress: dict[Partition, int] = {}

    def read(self, topic: str, partitions: Array, times: Array, now: int) -> None:
        """These records were read, so their partitions stand at the newest of them."""
        starts = np.flatnonzero(run_starts(partitions))
        newest = np.maximum.reduceat(times, starts).tolist() if len(starts) else []
        for number, time in zip(partitions[starts].tolist(), newest, strict=True):
            self.move((topic, number), min(time, now - self.delay))

    def at_end(self, partition: Partition, wall_time: int) -> None:
        self.move(partition, wall_time - self.delay)

    def move(self, partition: Partition, time: int) -> None:
        self.progress[partition] = max(self.progress.get(partition, 0), time)

    def time(self, partitions: Iterable[Partition]) -> int:
        """Where the slowest of these stands, or 0 while that is unknown."""
        return min((self.progress.get(partition, 0) for partition in partitions), default=0)
