"""The loop inside Quix Streams, with its state in a dict: a state store would be far slower."""

import tempfile

from common import JOB, progress
from loop import answer, count
from quixstreams import Application

client, state, seen = dict(JOB["client"]), {}, 0


def take(value):
    global seen
    count(state, value)
    seen += 1
    if (seen == JOB["warm"] or seen == JOB["done"]) and progress(seen - 1, seen):
        answer(state)
        app.stop()


with tempfile.TemporaryDirectory() as folder:
    app = Application(
        client.pop("bootstrap.servers"),
        consumer_group=client.pop("group.id"),
        auto_offset_reset=client.pop("auto.offset.reset"),
        consumer_extra_config=client,
        commit_interval=10,
        state_dir=folder,
        loglevel="ERROR",
    )
    for topic in JOB["topics"]:
        app.dataframe(app.topic(topic, value_deserializer="bytes")).update(take)
    app.run()
