"""librdkafka's mock cluster, driven through its C interface. It injects faults that Kafka cannot.

It keeps 5 MiB a partition, cannot search by time, and does not honour transactions.
"""

import ctypes
from ctypes import c_char_p, c_int64, c_void_p
from pathlib import Path

import confluent_kafka

from tests.support.topics import Topics


def _library():
    package = Path(confluent_kafka.__file__).parent
    bundled = [*package.parent.glob("confluent_kafka.libs/librdkafka*"), *package.glob(".dylibs/*")]
    library = ctypes.CDLL(str(next(path for path in bundled if "librdkafka" in path.name)))
    for name in ("conf_new", "new", "mock_cluster_new"):
        getattr(library, f"rd_kafka_{name}").restype = c_void_p
    library.rd_kafka_mock_cluster_bootstraps.restype = c_char_p
    return library


class MockCluster(Topics):
    def __init__(self, brokers=1):
        self._library = library = _library()
        settings, error = c_void_p(library.rd_kafka_conf_new()), ctypes.create_string_buffer(256)
        library.rd_kafka_conf_set(settings, b"log_level", b"0", error, 256)
        self._owner = c_void_p(library.rd_kafka_new(0, settings, error, 256))
        self._cluster = c_void_p(library.rd_kafka_mock_cluster_new(self._owner, brokers))
        self.call("set_controller_id", 1)
        self.call("group_initial_rebalance_delay_ms", 0)
        super().__init__(self.call("cluster_bootstraps").decode())

    def call(self, name, *arguments):
        arguments = [each.encode() if isinstance(each, str) else each for each in arguments]
        return getattr(self._library, f"rd_kafka_mock_{name}")(self._cluster, *arguments)

    def create(self, partitions=4, name=None):
        name = name or self.new_name()
        assert self.call("topic_create", name, partitions, 1) == 0
        return name

    def delete(self, topic):
        assert self.call("topic_delete", topic) == 0

    def delete_records(self, topic, partition, before):
        assert self.call("partition_delete_records", topic, partition, c_int64(before), None) == 0

    def fail_next(self, api_key, *codes):
        self.call("push_request_errors_array", api_key, len(codes), (ctypes.c_int * 99)(*codes))

    def close(self):
        super().close()
        self.call("cluster_destroy")
        self._library.rd_kafka_destroy(self._owner)
