"""Which settings enter a rule's fingerprint. A new setting fails here until it is classified."""

import json

import pytest

from sketchd.config.loader import parse
from sketchd.config.measures import Measure
from sketchd.config.plan import plans_of
from sketchd.config.rule import Rule
from sketchd.config.stream import Stream

COUNT = {"type": "count"}
DISTINCT = {"type": "distinct", "field": "src"}
F2 = {"type": "f2", "field": "src"}
RULE = {"name": "target", "by": ["dst"], "measures": {"sources": DISTINCT}}
DELIMITED = {"format": "delimited", "columns": ["src", "dst"]}
WIRE_FIELDS = {"src": {"number": 1, "type": "bytes"}, "dst": {"number": 2, "type": "bytes"}}
PROTOBUF = {"format": "protobuf", "protobuf": {"fields": WIRE_FIELDS}}

# For each setting: a section that it can stand in, and a value that the section does not have.
ENTERING = {
    Stream: {
        "format": ({"fields": {"src": "user", "dst": "path"}}, "combined"),
        "pattern": ({"format": "regex", "pattern": "(?P<src>.)(?P<dst>.)"}, "(?P<dst>.)(?P<src>.)"),
        "columns": (DELIMITED, ["dst", "src"]),
        "delimiter": (DELIMITED, ";"),
        "protobuf": (PROTOBUF, {"fields": WIRE_FIELDS | {"src": {"number": 3, "type": "bytes"}}}),
        "time": ({}, "when"),
        "duration": ({}, "seconds"),
        "time_format": ({"time": "when"}, "%d/%m/%Y"),
        "records": ({}, "items"),
        "timezone": ({}, "+01:00"),
        "fields": ({}, {"src": {"type": "ip"}}),
    },
    Rule: {
        "measures": ({}, {"renamed": DISTINCT}),
        "by": ({}, ["port"]),
        "where": ({}, {"proto": "TCP"}),
    },
    Measure: {
        "type": (DISTINCT, "f2"),
        "field": (DISTINCT, "port"),
        "times": (COUNT, "rate"),
        "weight": (F2, "bytes"),
        "where": (COUNT, {"proto": "TCP"}),
        "sketch": (COUNT, "exact"),
        "epsilon": (DISTINCT, 0.2),
        "delta": (DISTINCT, 0.001),
        "k": (DISTINCT, 64),
    },
}
ROUTERS = {"windows": ["1m", "5m", "1h"], "measures": {"flows": COUNT | {"sketch": "exact"}}}
NOT_ENTERING = {
    Stream: {
        "rules": ({}, [RULE, RULE | {"name": "another", "by": ["port"]}]),
        "topics": ({}, ["flows"]),
        "start": ({}, "earliest"),
        "avro": ({"format": "avro", "avro": {"registry": "http://a"}}, {"registry": "http://b"}),
        "delay": ({}, "1m"),
    },
    Rule: {
        "name": ({}, "renamed"),
        "windows": ({}, ["1h", "total"]),
        "top": ({}, 5),
        "max_keys": ({}, 500),
        "usual": ({}, "2h"),
        "bounds": ({}, True),
        "routers": (ROUTERS, True),
    },
    Measure: {
        "since": ({"type": "new", "field": "src", "since": "1h"}, "2h"),
        "offset": ({"type": "change", "field": "src", "offset": "1h"}, "2h"),
        "share": (COUNT, 0.1),
        "per": (COUNT, "1s"),
        "unit": (COUNT, "packets"),
        "min": (COUNT, 5),
        "surge": (COUNT, 5),
        "top": ({"type": "frequent", "field": "src"}, 0),
        "percentiles": ({"type": "quantile", "field": "bytes"}, [90]),
    },
}


def fingerprint(section, settings, **top_level):
    """That of the first rule, in a config that has these settings in this section."""
    stream = {"rules": [RULE]}
    if section is Stream:
        stream |= settings
    elif section is Rule:
        stream["rules"] = [RULE | settings]
    else:
        stream["rules"] = [RULE | {"measures": {"figure": settings}}]
    config = parse(json.dumps({"streams": [stream], **top_level}))
    return plans_of(config)[0].fingerprint


def cases(table):
    return [
        pytest.param(section, before, before | {name: value}, id=f"{section.__name__}.{name}")
        for section, settings in table.items()
        for name, (before, value) in settings.items()
    ]


@pytest.mark.parametrize("section", [Stream, Rule, Measure])
def test_every_setting_is_classified_once(section):
    classified = [*ENTERING[section], *NOT_ENTERING[section]]
    assert sorted(classified) == sorted(section.__struct_fields__)


@pytest.mark.parametrize(("section", "before", "after"), cases(ENTERING))
def test_a_setting_that_shapes_the_state_changes_the_fingerprint(section, before, after):
    assert fingerprint(section, before) != fingerprint(section, after)


@pytest.mark.parametrize(("section", "before", "after"), cases(NOT_ENTERING))
def test_any_other_setting_leaves_the_fingerprint(section, before, after):
    assert before != after
    assert fingerprint(section, before) == fingerprint(section, after)


def test_the_seed_changes_the_fingerprint():
    assert fingerprint(Stream, {}, seed=1) != fingerprint(Stream, {}, seed=2)


def test_what_the_rule_does_not_read_leaves_the_fingerprint():
    assert fingerprint(Stream, {"fields": {"port": {"type": "number"}}}) == fingerprint(Stream, {})
    wider = {"fields": WIRE_FIELDS | {"port": {"number": 3, "type": "uint32"}}, "framing": "bare"}
    assert fingerprint(Stream, PROTOBUF | {"protobuf": wider}) == fingerprint(Stream, PROTOBUF)


def test_a_spelt_out_default_keeps_its_own_fingerprint_as_in_released_checkpoints():
    assert fingerprint(Stream, {"format": "json"}) != fingerprint(Stream, {})
