"""The bytes come from OpenTelemetry's own SDK."""

from functools import partial

import pytest

from sketchd.decode import DECODERS
from sketchd.decode.values import MISSING
from tests.support.configs import NOW, config_of, rule, run, stream
from tests.support.otlp import as_json, as_protobuf, sdk_logs

NS = NOW * 10**6
(SPEC,) = config_of(stream(format="otlp")).streams
ENCODINGS = [as_protobuf, as_json, partial(as_json, enums_as_numbers=False)]


def read(messages, *paths):
    decoder = DECODERS["otlp"](SPEC, paths)
    ((records, _, refusals),) = decoder.decode(messages)
    assert not refusals
    columns = [decoder.column(records, path) for path in paths]
    return [[value if value is MISSING else str(value) for value in each] for each in columns]


@pytest.mark.parametrize("encode", ENCODINGS)
def test_a_records_own_fields(encode):
    logs = sdk_logs([{}], "shop", NS, "WARN2", {"user": {"id": 7}})
    found = read([encode(logs)], "time", "severity", "severity_number", "body.user.id")
    assert found == [[str(NS)], ["WARN"], ["14"], ["7"]]
    (record,) = logs.resource_logs[0].scope_logs[0].log_records
    record.time_unix_nano, record.observed_time_unix_nano, record.severity_text = 0, 5, "Warning"
    record.body.string_value = "hit"
    assert read([encode(logs)], "time", "severity", "body") == [["5"], ["Warning"], ["hit"]]


def test_attributes_by_name_the_nearest_first():
    outer = {
        "resource": {"a": "resource", "b": "resource", "c": 1.5},
        "scope": {"a": "scope", "b": "scope"},
    }
    logs = sdk_logs(
        [{"a": "record", "n": 0, "up": False}, {"tags": ["x", "y"]}], "shop", NS, **outer
    )
    other = sdk_logs([{}], "cart", NS)
    messages = [as_protobuf(logs), as_json(other), as_json(logs)]
    assert read(messages, "a", "b", "c", "service.name", "n", "up", "tags.-1") == [
        ["record", "scope", MISSING, "record", "scope"],
        ["scope", "scope", MISSING, "scope", "scope"],
        ["1.5", "1.5", MISSING, "1.5", "1.5"],
        ["shop", "shop", "cart", "shop", "shop"],
        ["0", MISSING, MISSING, "0", MISSING],
        ["False", MISSING, MISSING, "False", MISSING],
        [MISSING, "y", MISSING, MISSING, "y"],
    ]


def counted(*messages):
    config = stream([rule(by=["service.name"], measures={"n": "count"})], format="otlp")
    scrape = run(messages, config)
    return scrape.value("t_n"), scrape.problems


def test_protobuf_may_start_like_json_and_json_like_protobuf():
    sized = (as_protobuf(sdk_logs([{}], "s" * size, NS)) for size in range(1, 100))
    like_json = next(each for each in sized if each.startswith(b"\n{"))
    assert counted(like_json, b"\n" + as_json(sdk_logs([{}], "s", NS))) == (2, {})


def test_what_is_not_logs_is_counted():
    good = as_protobuf(sdk_logs([{}], "s", NS))
    others = [good[:-1], b'{"resourceSpans": []}', b"\x12\x00", b'{"resourceLogs": [7]}']
    assert counted(good, *others, b'{"resourceLogs": []}') == (1, {"malformed": 4})


def test_a_message_of_very_many_records_is_refused_before_it_is_parsed():
    assert counted(b"\n" + b"\x12\x00" * 2_000_000) == (None, {"too_large": 1})
