import pytest

from tests.support.configs import flow, rule, run, stream

RECORDS = [
    flow("10.1.2.3", "a", proto="TCP", port=443),
    flow("192.0.2.9", "b", proto="UDP", port="53"),
    flow("2001:db8::1", "c", proto="ICMP", port=0, up=True),
    flow("::ffff:10.0.0.1", "d"),
]


@pytest.mark.parametrize(
    ("where", "kept"),
    [
        ({"proto": "TCP"}, "a"),
        ({"proto": ["TCP", "UDP"]}, "ab"),
        ({"proto": {"not": "TCP"}}, "bcd"),
        ({"proto": {"not": ["TCP", "UDP"]}}, "cd"),
        ({"port": [53, "443"]}, "ab"),
        ({"up": True}, "c"),
        ({"port": {"gt": 53}}, "a"),
        ({"port": {"gte": 53, "lt": 443}}, "b"),
        ({"port": {"lte": 53}}, "bc"),
        ({"src": {"within": "10.0.0.0/8"}}, "ad"),
        ({"src": {"within": ["192.0.2.0/24", "2001:db8::/32"]}}, "bc"),
        ({"src": {"within": "::/0"}}, "c"),
        ({"src": {"not": {"within": "10.0.0.0/8"}}}, "bc"),
        ({"proto": {"matches": "^(T|I)C"}}, "ac"),
        ({"proto": {"present": False}}, "d"),
        ({"address": "2001:DB8:0::1"}, "c"),
        ({"net": "10.1.2.0/24"}, "a"),
        ({"proto": ["TCP", "UDP"], "port": {"lt": 100}}, "b"),
    ],
)
def test_where_keeps_the_matching_records(where, kept):
    fields = {
        "address": {"from": "src", "type": "ip"},
        "net": {"from": "src", "type": "ip", "prefix": [24, 48]},
    }
    scrape = run(RECORDS, stream([rule(where=where)], fields=fields))
    assert "".join(sorted(scrape.by("dst", "t_flows"))) == kept
    assert not scrape.problems


def test_a_record_that_where_leaves_out_has_no_problems():
    scrape = run([{"kind": "stats"}, flow(kind="flow")], stream([rule(where={"kind": "flow"})]))
    assert (scrape.value("t_flows"), scrape.problems) == (1, {})


def test_a_prefix_makes_networks_of_both_families():
    fields = {"net": {"from": "src", "type": "ip", "prefix": [8, 32]}}
    scrape = run(RECORDS, stream([rule(by=["net"])], fields=fields))
    assert scrape.by("net", "t_flows") == {"10.0.0.0/8": 2, "192.0.0.0/8": 1, "2001:db8::/32": 1}
