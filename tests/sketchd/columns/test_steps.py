"""Each step of a field, and how they compose."""

import json
import re
import unicodedata

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sketchd.columns.table import Table, written
from sketchd.config.plan import plans_of
from sketchd.decode.values import ABSENT
from sketchd.errors import ConfigError
from tests.sketchd.decode.test_any_bytes import VALUES
from tests.support.configs import config_of, rule, run, stream

ACCESS = '192.0.2.1 - - [14/Nov/2023:22:14:50 +0000] "GET /a HTTP/1.1" 404 5'


def counting(fields, **settings):
    return stream([rule(**{"by": ["v"], "measures": {"n": "count"}} | settings)], fields=fields)


def keys(records, v, **others):
    scrape = run(records, counting({"v": v, **others}))
    return scrape.by("v", "t_n"), scrape.problems


def test_the_first_path_that_is_present_counts():
    """R18"""
    records = [{"a": "192.0.2.1"}, {"a": "", "b": "2001:DB8::1"}, {"a": "192.0.2.1", "b": "x"}, {}]
    found = keys(records, {"from": ["a", "b"], "type": "ip"})
    assert found == ({"192.0.2.1": 2, "2001:db8::1": 1}, {"missing_key": 1})


def test_joined_values_are_absent_if_any_part_is():
    """R18"""
    records = [{"a": "x", "b": 1}, {"a": [1, 2], "b": "y"}, {"a": "x", "b": "-"}, {"a": {}, "b": 1}]
    found = keys(records, {"from": ["a", "b"], "join": " "})
    assert found == ({"x 1": 1, "1 2 y": 1}, {"missing_key": 1, "bad_text": 1})


def test_a_date_and_a_time_in_two_columns():
    """R18"""
    fields = {"when": {"from": ["date", "time"], "join": " "}}
    config = counting(fields, by=[], windows=["1m"]) | {"time": "when"}
    scrape = run([{"date": "2023-11-14", "time": "22:13:20"}], config)
    assert (scrape.value("window_end_timestamp_seconds"), scrape.problems) == (1700000000.001, {})


def test_a_field_of_others_takes_them_after_their_steps_and_shares_their_problems():
    records = [{"a": "::ffff:192.0.2.1", "b": 6}, {"a": "junk", "b": 6}, {"b": 6}]
    others = {"a": {"type": "ip"}, "b": {"type": "protocol"}}
    found = keys(records, {"of": ["a", "b"], "join": "/", "default": "none"}, **others)
    assert found == ({"192.0.2.1/TCP": 1, "none": 1}, {"bad_address": 1})


@pytest.mark.parametrize(
    ("format", "value", "part", "expected"),
    [
        ("json", '{"status": 200}\r\n', "status", "200"),
        ("json", {"a": {"b": [3]}}, "a.b.0", "3"),
        ("combined", ACCESS + "\n", "status", "404"),
        ("logfmt", 'level=warn\nmsg="a b"', "msg", "a b"),
        ("syslog", "<189>41: r1: %LINK-3-UPDOWN: x", "event", "LINK-3-UPDOWN"),
    ],
)
@pytest.mark.parametrize("copies", [1, 150])
def test_a_value_may_be_a_record_of_its_own(format, value, part, expected, copies):
    """R17"""
    records = [{"log": value}] * copies + [{"log": "junk"}, {"log": None}]
    for v in (f"line.{part}", {"of": f"line.{part}"}):
        found = keys(records, v, line={"from": "log", "format": format})
        assert found == ({expected: copies}, {"malformed": 1, "missing_key": 1})


def test_formats_nest_and_a_pattern_cuts_before_them():
    record = {"log": "stdout F " + json.dumps({"message": ACCESS})}
    fields = {"log": {"pattern": r"\{.*", "format": "json"}, "log.message": {"format": "combined"}}
    assert keys([record], {"from": "log.message.client", "type": "ip"}, **fields) == (
        {"192.0.2.1": 1},
        {},
    )


def test_a_line_break_in_a_value_forges_no_record():
    found = keys([{"log": '{"a": 1}\n{"a": 2}'}], "log.a", log={"format": "json"})
    assert found == ({}, {"malformed": 1})


def test_spellings_of_one_name_are_one_key_also_in_a_condition():
    """R19"""
    values = [
        "example.com",
        " ExAmPlE.CoM\r\n",
        "\uff45xample.com",
        "cafe\u0301",
        "CAFÉ",
        "Straße",
        7,
        ["x"],
    ]
    config = counting({"v": {"normalize": True}}, where={"v": {"not": "STRASSE"}})
    scrape = run([{"v": value} for value in values], config)
    assert scrape.by("v", "t_n") == {"example.com": 3, "café": 2, "7": 1}
    assert scrape.problems == {"bad_text": 1}


def test_replacements_follow_the_pattern_in_their_order():
    """R19"""
    field = {"pattern": "^[^?]*", "replace": {r"/\d+": "/:id", "/:id/(c)art": r"/\1"}}
    paths = ["/users/1/cart?x=1", "/users/22/cart", "/a/1/b/2", None]
    found = keys([{"v": path} for path in paths], field)
    assert found == ({"/users/c": 2, "/a/:id/b/:id": 1}, {"missing_key": 1})
    reversed_field = field | {"replace": dict(reversed(field["replace"].items()))}
    plans = (plans_of(config_of(counting({"v": each})))[0] for each in (field, reversed_field))
    assert len({plan.fingerprint for plan in plans}) == 2


@pytest.mark.parametrize("others", [[], ["198.51.100.1"]])
def test_an_address_in_base64(others):
    """R20"""
    values = ["xjNkAQ==", "IAENuAAAAAAAAAAAAAAAAQ==", *others]
    found = keys([{"v": value} for value in values], {"type": "ip"})
    assert found == ({"198.51.100.1": 1 + len(others), "2001:db8::1": 1}, {})
    assert keys([{"v": "AAAAAAAAAA=="}], {"type": "ip"}) == ({}, {"bad_address": 1})


def test_tcp_flags_in_any_spelling():
    """R16"""
    syn_ack = [
        18,
        "18",
        "0x12",
        0x5012,
        "SA",
        "S.",
        ".A..S.",
        "...A..S.",
        "ack syn",
        "SYN|ACK",
        ["ACK", "SYN"],
    ]
    values = [*syn_ack, 194, "c2", 0, [], "lots", -1, 70_000, {"syn": True}]
    found = keys([{"v": value} for value in values], {"type": "flags"})
    assert found == ({"SYN,ACK": len(syn_ack), "SYN,ECE,CWR": 2, "NONE": 2}, {"bad_flags": 4})


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"v": {"of": "v"}}, "it is made of itself"),
        (
            {"v": {"of": "a"}, "a": {"from": "v.x", "format": "json"}}
            | {"v": {"of": "a", "format": "json"}},
            "made of itself",
        ),
        ({"v": {"from": "a", "of": "b"}}, "either `from` or `of`"),
        (
            {"v": "line.clint", "line": {"format": "combined"}},
            "no field 'clint'; did you mean 'client'",
        ),
        ({"v": {"format": "json", "type": "ip"}}, "has parts"),
        ({"v": {"replace": {"(": ""}}}, "not a valid pattern"),
        ({"v": {"replace": {"a": r"\1"}}}, "before a group's number"),
        ({"v": {"type": "flags", "default": "SIN"}}, "expected TCP flags"),
    ],
)
def test_a_field_that_cannot_work_is_refused(fields, message):
    with pytest.raises(ConfigError, match=re.escape(message)):
        config_of(counting(fields))


FIELDS = {
    "first": {"from": ["a", "b"]},
    "joined": {"from": ["a", "b"], "join": "+"},
    "replaced": {"from": "a", "replace": {"[a-c]+": "x", "^": "é"}},
    "normal": {"from": "a", "normalize": True},
    "flags": {"from": "a", "type": "flags"},
    "address": {"from": "a", "type": "ip"},
    "of": {"of": ["address", "flags", "normal"], "default": "none"},
    **{name: {"from": "a", "format": name} for name in ("json", "logfmt", "combined", "syslog")},
    "part": {"of": ["json.a", "logfmt.a", "combined.client", "syslog.event"]},
}
LIKELY = st.sampled_from(["SA", "xjNkAQ==", "a=1", '{"a": 1}', ACCESS, "<1>%A-1-B: x", " É ", "-"])
EVERY_STEP = config_of(
    stream(
        [rule(name=f"r{n}", by=[name], measures={"n": "count"}) for n, name in enumerate(FIELDS)],
        fields=FIELDS,
    )
)


@settings(max_examples=40)
@given(st.lists(st.fixed_dictionaries({"a": VALUES | LIKELY, "b": VALUES}), min_size=1, max_size=5))
def test_any_value_reads_alike_alone_and_in_any_column(records):
    def texts(name, some):
        def read(path, _):
            return [record[path] for record in some]

        return Table(EVERY_STEP.streams[0], 1, read, len(some)).text(name).at()

    for name in FIELDS:
        alone = [texts(name, [record])[0] for record in records]
        assert texts(name, records * 30) == alone * 30
    assert run(records, EVERY_STEP).value("messages_total") == len(records)


@given(
    st.text(st.characters(exclude_categories=["C"]), min_size=1).filter(
        lambda text: text.strip() != "-"
    )
)
def test_normalizing_twice_changes_nothing(text):
    field = EVERY_STEP.streams[0].field("normal")
    once = written(field, [text]).at()
    assert written(field, once).at() == once
    assert once[0] is ABSENT or unicodedata.is_normalized("NFKC", once[0])


def test_a_list_is_no_text_and_takes_no_default():
    """V1"""
    field = {"pattern": "bot", "default": "person"}
    assert keys([{"v": ["bot"]}, {"v": "x"}], field) == ({"person": 1}, {"bad_text": 1})


@pytest.mark.parametrize("other", ["host", "inner.user", "all.user"])
def test_no_rule_changes_anothers_figures(other):
    """V2"""
    second = rule(name="u", by=["w"], measures={"n": "count"})
    record = {"host": "h", "inner": {"user": "bob"}, "all": {"user": "al"}}
    fields = {"v": "parsed.user", "parsed": {"from": "inner", "format": "json"}, "w": other}
    config = counting(fields)
    config["rules"].append(second)
    assert run([record], config).by("v", "t_n") == {"bob": 1}
    config = counting({"v": "user", "w": other}) | {"records": "all"}
    config["rules"].append(second)
    assert run([record], config).by("v", "t_n") == {"al": 1}


def test_what_is_only_spaces_is_absent_once_normalized():
    """V3"""
    records = [{"v": value} for value in (" ", "\t", " - ")]
    assert keys(records, {"normalize": True}) == ({}, {"missing_key": 3})


def test_a_line_end_is_a_space_to_a_pattern():
    """V4"""
    assert keys([{"v": "user=bob\r\n"}], {"pattern": r"user=(\S+)"}) == ({"bob": 1}, {})


def test_one_pattern_gives_several_parts():
    login = {"from": "text", "format": "regex", "pattern": r"(?P<user>\w+) from (?P<ip>\S+)"}
    records = [{"text": "bob from 2001:DB8::1"}, {"text": "al from x"}, {"text": "no"}]
    found = keys(records, {"from": "login.ip", "type": "ip"}, login=login)
    assert found == ({"2001:db8::1": 1}, {"bad_address": 1, "missing_key": 1})
    assert keys(records, "login.user", login=login)[0] == {"bob": 1, "al": 1}
    with pytest.raises(ConfigError, match="did you mean 'user'"):
        config_of(counting({"v": "login.usr", "login": login}))


def test_a_delimited_field_has_parts_by_number_or_by_name():
    records = [{"row": 'a;"b;c";d'}, {"row": "a"}, {"row": 'a;"b'}]
    row = {"format": "delimited", "delimiter": ";"}
    expected = ({"b;c": 1}, {"missing_key": 1, "malformed": 1})
    assert keys(records, "row.1", row=row) == expected
    assert keys(records, "row.second", row=row | {"columns": ["first", "second"]}) == expected
