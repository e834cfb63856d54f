"""JSON objects."""

from collections.abc import Iterable, Iterator, Sequence
from operator import attrgetter
from typing import Any

import msgspec

from sketchd.config.schema import Stream
from sketchd.decode.base import MISSING, Decoder, Refusal
from sketchd.metrics import Reason


class JsonDecoder(Decoder):
    """Decodes into a struct of only the keys that are read, so that the rest is skipped in C."""

    def __init__(self, stream: Stream, paths: Sequence[str]) -> None:
        super().__init__(stream, paths)
        self._slots = {key: f"f{index}" for index, key in enumerate(paths)}
        fields: list[Any] = [(slot, Any, MISSING) for slot in self._slots.values()]
        rename = {slot: key for key, slot in self._slots.items()}
        self._one = msgspec.json.Decoder(msgspec.defstruct("R", fields, rename=rename, gc=False))

    def fields_in(self, value: bytes) -> list[str]:
        return list(msgspec.json.decode(value, type=dict[str, msgspec.Raw]))

    def _quickly(self, values: Sequence[Any]) -> Iterator[Any]:
        return map(self._one.decode, values)

    def _carefully(self, value: bytes) -> Iterable[Any]:
        return [Refusal(Reason.MALFORMED, "not a JSON object")]

    def _columns(self, records: list[Any]) -> dict[str, list[Any]]:
        return {key: list(map(attrgetter(slot), records)) for key, slot in self._slots.items()}
