"""Messages to records. A format is a `Decoder` and a line in `decoder_for`."""

from collections.abc import Sequence

from sketchd.config.schema import Stream
from sketchd.decode.base import Decoder
from sketchd.decode.json import JsonDecoder


def decoder_for(stream: Stream, paths: Sequence[str]) -> Decoder:
    """A decoder of the stream's format that yields these paths."""
    return {"json": JsonDecoder}[stream.format](stream, paths)
