"""Messages to records. A format is a `Decoder` and a line in `DECODERS`."""

from sketchd.decode.base import Decoder
from sketchd.decode.delimited import DelimitedDecoder
from sketchd.decode.json import JsonDecoder
from sketchd.decode.lines import CombinedDecoder, RegexDecoder, SyslogDecoder
from sketchd.decode.protobuf import ProtobufDecoder

DECODERS: dict[str, type[Decoder]] = {
    "json": JsonDecoder,
    "protobuf": ProtobufDecoder,
    "combined": CombinedDecoder,
    "syslog": SyslogDecoder,
    "regex": RegexDecoder,
    "delimited": DelimitedDecoder,
}
