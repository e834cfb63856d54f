"""Formats whose records are objects, which may come in a list inside an envelope."""

from abc import abstractmethod
from collections.abc import Iterator, Sequence
from itertools import chain
from typing import Any

from sketchd.config.stream import Stream
from sketchd.decode.base import MAX_RECORDS, TOO_MANY, Decoder, Outcomes, Refusal, malformed
from sketchd.decode.paths import or_else, paths_in, shared_values, values_at
from sketchd.decode.values import MISSING


class ObjectDecoder(Decoder):
    """With `records`, a record is an object of that list, paired with its envelope."""

    def __init__(self, stream: Stream, paths: Sequence[str]) -> None:
        super().__init__(stream, paths)
        self.outer_paths = [stream.records, *paths] if stream.records else paths

    @abstractmethod
    def _objects_in(self, value: bytes) -> Iterator[Any]:
        """The whole objects of a message, and its refusals."""

    @abstractmethod
    def _outer_column(self, objects: list[Any], path: str) -> list[Any]:
        """The values at one of `outer_paths`, in the objects that the subclass has decoded."""

    def _unpacked(self, outcomes: list[Any]) -> Outcomes:
        """The same, with each envelope's records in its place."""
        if not (path := self.stream.records):
            return Outcomes(outcomes)
        unpacked = Outcomes(each for each in outcomes if type(each) is Refusal)
        envelopes = [each for each in outcomes if type(each) is not Refusal]
        lists = list(map(_as_list, self._outer_column(envelopes, path)))
        if sum(map(len, lists)) > MAX_RECORDS:
            return Outcomes([TOO_MANY])
        refusal = malformed(f"no list of objects at {path!r}, which `records` names")
        for envelope, items in zip(envelopes, lists, strict=True):
            unpacked += [(item, envelope) if type(item) is dict else refusal for item in items]
        return unpacked

    def column(self, records: list[Any], path: str) -> list[Any]:
        if not self.stream.records:
            return self._outer_column(records, path)
        own = values_at([item for item, _ in records], path)
        if MISSING not in own:
            return own
        envelopes = [envelope for _, envelope in records]
        return or_else(own, shared_values(envelopes, lambda some: self._outer_column(some, path)))

    def fields_in(self, value: bytes) -> list[str]:
        paths = paths_in(self._objects_in(value))
        if not self.stream.records:
            return paths
        lists = values_at(list(self._objects_in(value)), self.stream.records)
        return paths_in(chain.from_iterable(map(_as_list, lists))) + paths


def _as_list(value: Any) -> list[Any]:
    """Null is an empty list, and one object stands for a list of one."""
    if value is None:
        return []
    return value if type(value) is list else [value]
