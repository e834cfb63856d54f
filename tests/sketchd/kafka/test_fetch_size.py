import json

import pytest

from sketchd.config.schema import Kafka
from sketchd.kafka.fetch_size import FetchSize
from sketchd.state.limits import AMPLE

MIB = 1 << 20


def after_reading(size, wire, unpacked, waited=900, is_behind=True, leaders=1):
    """The size in MiB after a few seconds at these MiB a second, in messages of 10 KiB."""
    for second in range(1, 5):
        totals = {"ts": 10**6, "rx_bytes": wire * MIB, "rxmsg_bytes": unpacked * MIB}
        totals["rxmsgs"] = unpacked * 100
        size.note_statistics(json.dumps({key: int(second * v) for key, v in totals.items()}))
        size.waited += waited
        size.adapt(is_behind, leaders)
    return round(size.bytes / MIB)


@pytest.mark.parametrize(
    ("reading", "expected"),
    [
        ({"wire": 10, "unpacked": 10}, 16),
        ({"wire": 10, "unpacked": 100}, 6),
        ({"wire": 30, "unpacked": 150, "leaders": 3}, 4),
        ({"wire": 10, "unpacked": 2000}, 1),
        ({"wire": 0.5, "unpacked": 0.5}, 1),
        ({"wire": 10, "unpacked": 10, "waited": 200}, 1),
        ({"wire": 10, "unpacked": 10, "is_behind": False}, 1),
    ],
)
def test_fetches_grow_as_far_as_memory_and_the_link_allow_and_only_if_it_helps(reading, expected):
    """T14"""
    assert after_reading(FetchSize(Kafka(), AMPLE), **reading) == expected


def test_a_size_that_the_user_has_set_stays():
    size = FetchSize(Kafka(properties={"fetch.max.bytes": "70000"}), AMPLE)
    assert after_reading(size, wire=10, unpacked=10) == 1
