import pytest

from sketchd.decode import DECODERS
from sketchd.errors import ConfigError
from tests.support.configs import config_of, rule, run, stream
from tests.support.decoding import rows_of

COUNTING = [rule(by=[], measures={"n": "count"})]
WHEN = "14/Nov/2023:23:13:20 +0100"
STAMP = "2023-11-14T22:13:20.123456+00:00"
CSV = {"format": "delimited", "columns": ["src", "user_name", "bytes"]}


def decoded(message, **settings):
    """The records as lists, with `-` and empty as None, and the reasons of the refusals."""
    (spec,) = config_of(stream(COUNTING, **settings)).streams
    value = message if isinstance(message, bytes) else message.encode()
    decoder = DECODERS[spec.format](spec, spec.known_paths)
    ((records, _, refusals),) = decoder.decode([value])
    reasons = [f"{refusal.reason}: {refusal.detail}" for _, refusal in refusals]
    return rows_of(decoder, records) + reasons


@pytest.mark.parametrize(
    ("line", "fields"),
    [
        (f'c - - [{WHEN}] "GET /a?b=1 HTTP/1.1" 200 5 "r" "a b"\r\n', [None, "GET", "/a?b=1", "HTTP/1.1", "200", "5", "r", "a b"]),
        (f'c - Jo Doe [{WHEN}] "GET /a b HTTP/1.0" 304 -', ["Jo Doe", "GET", "/a b", "HTTP/1.0", "304", None, None, None]),
        (f'c id u [{WHEN}] "GET /" 200 5 "-" "say \\"hi\\"" 0.1 "x"', ["u", "GET", "/", None, "200", "5", None, 'say \\"hi\\"']),
        (f'site:443 c - - [{WHEN}] "-" 408 0 "-" "cut', [None, None, None, None, "408", "0", None, "cut"]),
        (f'c - - [{WHEN}] "\\x16\\x03 \\x01" 400 9 "cut', [None, None, None, None, "400", "9", "cut", None]),
    ],
)  # fmt: skip
def test_access_log_lines(line, fields):
    assert [row[:10] for row in decoded(line, format="combined")] == [
        ["c", fields[0], WHEN, *fields[1:]]
    ]


@pytest.mark.parametrize(
    ("start", "end", "client", "vhost", "rest"),
    [
        ("shop.example 198.51.100.2 - -", "", "198.51.100.2", "shop.example", None),
        ("shop.example:443 198.51.100.2 - bob", ' "-" "a"', "198.51.100.2", "shop.example:443", None),
        ("198.51.100.3, 192.0.2.9 - -", ' "-" "a" rt=0.35 "x"', "198.51.100.3", None, 'rt=0.35 "x"'),
        ("shop.example 2001:db8::1,192.0.2.9 - -", " 0.35", "2001:db8::1", "shop.example", "0.35"),
        ("198.51.100.4 ident -", "", "198.51.100.4", None, None),
        ("198.51.100.5 - - -", "", "198.51.100.5", None, None),
    ],
)  # fmt: skip
def test_virtual_hosts_forwarded_clients_and_further_fields(start, end, client, vhost, rest):
    """R21"""
    (row,) = decoded(f'{start} [{WHEN}] "GET / HTTP/1.1" 200 5{end}', format="combined")
    assert [row[0], *row[10:]] == [client, vhost, rest]


def test_a_site_has_one_series_of_clients_and_no_address_in_a_label():
    """I12"""
    lines = [
        f'{c} - - [{WHEN}] "GET / HTTP/1.1" 200 1' for c in ("192.0.2.1",) * 2 + ("2001:db8::1",)
    ]
    measures = {"clients": {"type": "distinct", "field": "client"}}
    scrape = run(
        ["\n".join(lines[:2]), lines[2]],
        stream([rule(by=[], measures=measures)], format="combined"),
    )
    assert [sample.value for sample in scrape.matching("t_clients")] == [2]
    assert "192.0.2.1" not in scrape.text


@pytest.mark.parametrize(
    ("line", "fields"),
    [
        (f"{STAMP} gw1 sshd[42]: a: b\n", [STAMP, "gw1", "sshd", "42", None, None, "a: b"]),
        ("<38>Nov  4 22:13:20 gw1 postfix/smtpd[7]: hi", ["Nov  4 22:13:20", "gw1", "postfix/smtpd", "7", "auth", "info", "hi"]),
        ("<0>Nov  4 22:13:20 kernel: [1.5] up", ["Nov  4 22:13:20", None, "kernel", None, "kern", "emerg", "[1.5] up"]),
        ("Nov 14 22:13:20 2001:db8:: no tag here", ["Nov 14 22:13:20", "2001:db8::", None, None, None, None, "no tag here"]),
        (f"<187>1 {STAMP} gw1 sshd 42 - - \ufeffhi\n", [STAMP, "gw1", "sshd", "42", "local7", "err", "hi"]),
        (f'<38>1 {STAMP} gw1 a - ID [x k="\\] \\""][y] b', [STAMP, "gw1", "a", None, "auth", "info", "b"]),
        ("<38>1 - - - - - -", [None, None, None, None, "auth", "info", None]),
        (f"{STAMP} gw1 a: one\n{STAMP} gw2 b: forged", [STAMP, "gw1", "a", None, None, None, f"one\n{STAMP} gw2 b: forged"]),
    ],
)  # fmt: skip
def test_syslog_lines(line, fields):
    assert [row[:7] for row in decoded(line, format="syslog")] == [fields]


@pytest.mark.parametrize(
    ("message", "rows"),
    [
        ("a,b,1", [["a", "b", "1"]]),
        (" a , ,1,,\r\n", [["a", None, "1"]]),
        ('a,"b, ""c""",1', [["a", 'b, "c"', "1"]]),
        ("\ufeffSRC,User Name,Bytes\r\n\r\na,src,1\r\nsrc,b,2", [["a", "src", "1"], ["src", "b", "2"]]),
        ("a,b", ["malformed: expected 3 columns, found 2"]),
        ("a;b;1", ["malformed: expected 3 columns, found 1; it looks like `delimiter: ';'`"]),
        ("bytes,user_name,src", ["wrong_header: a header has other `columns`, or another order"]),
    ],
)  # fmt: skip
def test_delimited_lines(message, rows):
    assert decoded(message, **CSV) == rows


@pytest.mark.parametrize(
    ("message", "rows"),
    [
        ("a,b,1", [["a", "b", "1"]]),
        ('a,b,1,x,"y, z"', [["a", "b", "1"]]),
        ("src,user_name,bytes,more\na,b,1,2", [["a", "b", "1"]]),
        ("a,b", ["malformed: expected 3 columns, found 2"]),
        ("more,src,user_name,bytes", ["wrong_header: a header has other `columns`, or another order"]),
    ],
)  # fmt: skip
def test_further_columns(message, rows):
    """R22"""
    assert decoded(message, format="delimited", columns=[*CSV["columns"], "..."]) == rows


@pytest.mark.parametrize(
    ("name", "line"), [("tab", "a\tb\t1"), ("space", " a  b 1 "), ("|", "a|b|1")]
)
def test_other_delimiters(name, line):
    assert decoded(line, **CSV, delimiter=name) == [["a", "b", "1"]]


def test_a_regex_names_its_fields_and_passes_over_bad_bytes():
    found = decoded(
        b"\xff from a\xfe\nnone", format="regex", pattern=r"from (?P<src>\S+)(?P<x> x)?"
    )
    assert found == [["a\\xfe", None], "malformed: the pattern does not match"]


@pytest.mark.parametrize(
    ("settings", "start", "repeated"),
    [
        ({"format": "regex", "pattern": "^(?P<a>(a+)+)$"}, "", "a"),
        ({"format": "combined"}, "a - ", "a "),
        ({"format": "combined"}, f'a - - [{WHEN}] "GET ', ' HTTP/1\\"'),
        ({"format": "syslog"}, "<1>1 - h a p m ", '[a="'),
        (CSV, "", "-"),
    ],
)
def test_a_line_made_to_backtrack_is_just_refused(settings, start, repeated):
    """With quadratic matching this would take hours."""
    (refusal,) = decoded(start + repeated * 500_000 + "!", **settings)
    assert refusal.startswith("malformed")


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"format": "combined", "time": "tme"}, "has no field 'tme'; did you mean 'time'"),
        ({"format": "regex"}, "format regex needs `pattern`"),
        ({"pattern": "a"}, "applies only with `format: regex`"),
        ({"format": "regex", "pattern": r"(?<=a)b"}, "RE2 has no look-around"),
        (CSV | {"delimiter": "\\t"}, "one character, tab or space"),
        (CSV | {"columns": ["a", "...", "b"]}, "can only follow the last column"),
        ({"format": "syslog", "records": "a"}, "applies only with `format: json`"),
        (CSV | {"columns": ["a", "a"]}, "listed twice"),
    ],
)
def test_a_format_that_cannot_work_is_refused(settings, message):
    with pytest.raises(ConfigError, match=message):
        config_of(stream(COUNTING, **settings))


def test_of_two_groups_with_one_name_the_one_that_took_part_counts():
    """P8"""
    counting = [rule(by=["ip"], measures={"n": {"type": "count", "sketch": "exact"}})]
    config = stream(counting, format="regex", pattern=r"from (?P<ip>\S+)|to (?P<ip>\S+)")
    assert run(["from a", "to b"] * 100, config).by("ip", "t_n") == {"a": 100, "b": 100}
