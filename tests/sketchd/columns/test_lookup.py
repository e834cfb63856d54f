import random
import re
from ipaddress import ip_address, ip_network

import pytest
from mmdb_writer import MMDBWriter
from netaddr import IPSet

from sketchd.config.plan import plans_of
from sketchd.errors import ConfigError
from tests.support.configs import config_of, rule, run, stream

CUSTOMERS = "network,name\n10.0.0.0/8,wide\n10.1.0.0/16,Café\n2001:db8::/32,six\n10.1.2.3,one\n"
ADDRESSES = ["10.9.9.9", "10.1.0.0", "::ffff:10.1.255.255", "10.1.2.3", "2001:DB8::1", "11.0.0.0"]
FOUND = {"wide": 1, "Café": 2, "one": 1, "six": 1, "other": 1}


@pytest.fixture
def config(tmp_path):
    def make(data, name="t.csv", fields=(), **field):
        (tmp_path / name).write_bytes(data if isinstance(data, bytes) else data.encode())
        field = {
            "of": "dst",
            "lookup": str(tmp_path / name),
            "column": "name",
            "default": "other",
        } | field
        declared = {"v": field, "dst": {"type": "ip"}, **dict(fields)}
        return config_of(stream([rule(by=["v"], measures={"n": "count"})], fields=declared))

    return make


def names(config, values=ADDRESSES):
    return run([{"dst": value} for value in values], config).by("v", "t_n")


def test_the_longest_network_wins_as_a_plain_search_finds(config):
    rng, table = random.Random(1), {ip_network("0.0.0.0/0"): "all", ip_network("ffff::/16"): "last"}
    near = [
        ip_address(base) + rng.getrandbits(14) for base in ("255.255.192.0", "2001:db8::") * 400
    ]
    for number, address in enumerate(near[:300]):
        table[ip_network((address, address.max_prefixlen - rng.randrange(13)), strict=False)] = (
            f"n{number}"
        )
    edges = [
        each
        for network in table
        for each in (network[0], network[-1], network[0] - bool(int(network[0])))
    ]
    expected = {}
    for address in near + edges:
        holding = [network for network in table if address in network]
        name = table[max(holding, key=lambda each: each.prefixlen)] if holding else "other"
        expected[name] = expected.get(name, 0) + 1
    made = config(
        "network,name\n" + "".join(f"{network},{name}\n" for network, name in table.items())
    )
    made.streams[0].rules[0].top = 1000
    assert names(made, map(str, near + edges)) == expected


@pytest.mark.parametrize(
    "data",
    [
        *(CUSTOMERS.encode(encoding) for encoding in ("utf-8-sig", "utf-16", "utf-16-be")),
        *(
            CUSTOMERS.replace("\n", ending)
            for ending in ("\r\n", "\r", "\n\n", ",,\n", "\n,\n# a note\n")
        ),
        *(CUSTOMERS.replace(",", delimiter) for delimiter in (";", "\t", "|", " ,\xa0")),
        "sep=;\nOur customers, by network\n\n"
        + CUSTOMERS.replace(",", ";").replace("name", " Name "),
        "".join(
            f'{n or ""},"{a}", "{b}","a, b\nc"\n'
            for n, (a, b) in enumerate(re.findall("(.*),(.*)", CUSTOMERS))
        ).replace('"a, b\nc"', "note", 1),
        CUSTOMERS + CUSTOMERS,
        CUSTOMERS.replace("10.0.0.0/8", "010.000.000.001/255.0.0.0").replace(
            "10.1.2.3", '="::ffff:10.1.2.3"'
        ),
    ],
    ids=lambda data: repr(data[:30]),
)
def test_a_table_as_people_save_it(config, data):
    assert names(config(data)) == FOUND


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (
            CUSTOMERS + "10.0.0.0/33,x\n",
            "line 6: expected an address or a network, not '10.0.0.0/33'",
        ),
        ("id,name\n7,x\n", "line 2: expected an address or a network"),
        (CUSTOMERS + "\n10.1.7.7/16,x\n", "line 7: line 3 has the same network with another value"),
        (CUSTOMERS + "11.0.0.0/8,Acme, Inc\n", "line 6: it has more cells than the header"),
        (CUSTOMERS.replace("wide", '"wide'), "line 2: a quote is not closed"),
        (CUSTOMERS + ",x\n", "line 6: its first cell is empty"),
        (CUSTOMERS.encode("cp1252"), "line 3: it is not valid text; save the file as UTF-8"),
        (
            CUSTOMERS.replace("name", "names"),
            "no header has the column 'name'; did you mean 'names'",
        ),
        ("", "line 1: expected a header"),
        (b"PK\3\4", "save it as plain CSV"),
    ],
)
def test_a_bad_file_is_a_config_error_that_names_the_line(config, data, message):
    with pytest.raises(ConfigError, match=r"fields\.v\.lookup: .*t\.csv: .*" + re.escape(message)):
        config(data)


def test_keys_are_spelt_as_their_field_spells_them_and_other_fields_can_follow(config):
    links = config("link,name\n192.0.2.1 7,uplink\n", of=["dst", "in_if"], join=" ")
    scrape = run([{"dst": "::ffff:192.0.2.1", "in_if": 7}, {"dst": "junk", "in_if": 7}, {}], links)
    assert (scrape.by("v", "t_n"), scrape.problems) == (
        {"uplink": 1, "other": 1},
        {"bad_address": 1},
    )
    protocols = config(
        "proto,name\n6,stream\nudp,\n", fields={"dst": {"type": "protocol"}}, column=None
    )
    assert names(protocols, ["TCP", 17]) == {"stream": 1, "other": 1}
    own_steps = config("host,name\nWeb,a\n", of=None, normalize=True, **{"from": "dst"})
    assert names(own_steps, [" WEB"]) == {"a": 1}


@pytest.mark.parametrize("fields", [{"dst": {}}, {"dst": {"type": "ip", "prefix": [32, 128]}}])
def test_networks_hold_plain_text_and_prefixes_too(config, fields):
    assert names(config(CUSTOMERS, fields=fields)) == FOUND


@pytest.mark.parametrize(
    ("most", "extra", "kept"), [(100, [], 6), (5, [], 0), (100, ["x" * 99], 0)]
)
def test_answers_are_remembered_within_a_limit(config, monkeypatch, most, extra, kept):
    monkeypatch.setattr("sketchd.columns.lookup.MOST_RECENT", most)
    made = config(CUSTOMERS, fields={"dst": {"type": "text"}})
    for _ in range(2):
        assert names(made, ADDRESSES + extra) == FOUND | {"other": 1 + len(extra)}
    assert len(made.streams[0].tables["v"].recent) == kept


def test_new_contents_keep_the_state_and_another_column_does_not(config):
    tables = [
        (CUSTOMERS, "name"),
        (CUSTOMERS.replace("wide", "new"), "name"),
        (CUSTOMERS, "network"),
    ]
    first, second, third = (
        plans_of(config(data, column=column))[0].fingerprint for data, column in tables
    )
    assert first == second != third


def test_a_maxmind_database(config, tmp_path):
    writer = MMDBWriter(ip_version=6, ipv4_compatible=True)
    writer.insert_network(IPSet(["10.0.0.0/8"]), {"asn": 64496, "places": [{"code": "NL"}]})
    writer.insert_network(IPSet(["2001:db8::/32"]), {"asn": 64497})
    writer.to_db_file(tmp_path / "made")
    data = (tmp_path / "made").read_bytes()
    by_number = config(data, "t.mmdb", column="asn")
    (tmp_path / "t.mmdb").write_bytes(b"")  # as `cp` does, before the reload
    assert names(by_number) == {"64496": 4, "64497": 1, "other": 1}
    assert names(config(data, "t.mmdb", column="places.0.code")) == {"NL": 4, "other": 2}
    with pytest.raises(ConfigError, match="no record has one value at 'name'; they have: asn"):
        config(data, "t.mmdb")
    with pytest.raises(ConfigError, match="not a MaxMind database"):
        config(data[:40], "t.mmdb")


def test_a_list_is_no_key_and_takes_no_default(config):
    """V1"""
    scrape = run([{"dst": ["bot"]}], config("agent,name\nbot,robot\n", fields={"dst": {}}))
    assert (scrape.by("v", "t_n"), scrape.problems) == ({}, {"bad_text": 1})


def test_a_database_reads_addresses_as_a_csv_does(config, tmp_path):
    """V5"""
    writer = MMDBWriter(ip_version=6, ipv4_compatible=True)
    writer.insert_network(IPSet(["198.51.100.0/24", "0.0.0.0/8"]), {"name": "x"})
    writer.to_db_file(tmp_path / "made")
    tables = {
        "t.mmdb": (tmp_path / "made").read_bytes(),
        "t.csv": "network,name\n198.51.100.0/24,x\n0.0.0.0/8,x\n",
    }
    records = [{"dst": each} for each in ("::ffff:198.51.100.1", "198.51.100.1:80", 123)]
    for name, data in tables.items():
        scrape = run(records, config(data, name, fields={"dst": {}}))
        assert scrape.by("v", "t_n") == {"x": 2, "other": 1}


def test_a_lookup_with_a_type_says_what_to_write(config):
    """V6"""
    with pytest.raises(ConfigError, match="so remove it"):
        config("router,name\n192.0.2.1,1000\n", type="number", default=1)
