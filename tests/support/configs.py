"""Small configs, and a way to run messages through them without Kafka."""

import json

import numpy as np
import yaml
from prometheus_client import generate_latest

from sketchd.commands.replay import Replay
from sketchd.config.loader import parse
from sketchd.decode.batch import Timestamps
from sketchd.files.messages import FileBatch
from sketchd.report.prometheus import render
from sketchd.state.limits import AMPLE
from tests.support.process import Scrape

NOW = 1_700_000_100_000
MEASURES = {
    "flows": {"type": "count", "sketch": "exact"},
    "bytes": {"type": "sum", "field": "bytes", "sketch": "exact"},
    "sources": {"type": "distinct", "field": "src"},
}


def rule(**changes):
    return {"name": "t", "by": ["dst"], "windows": ["total"], "measures": MEASURES} | changes


def stream(rules=None, **changes):
    return {"rules": rules or [rule()]} | changes


def live(kafka, topic, rules=None, every="300ms", **changes):
    """A config for the daemon."""
    return {
        "kafka": {"brokers": kafka.address, "group": f"group-{topic.lstrip('^')}"},
        "checkpoint": {"dir": "state", "every": every},
        "streams": [stream(rules, topics=[topic], delay="200ms") | changes],
    }


def clustered(kafka, topic, rules=None, publish="300ms", **changes):
    """One config for workers and views."""
    config = live(kafka, topic, rules, **{"start": "earliest"} | changes)
    config["kafka"]["properties"] = {"session.timeout.ms": 3000}
    return config | {"cluster": {"topic": f"{topic.lstrip('^')}-deltas", "every": publish}}


def config_of(*streams, **top):
    return parse(yaml.safe_dump({"streams": list(streams)} | top, sort_keys=False))


def flow(src="192.0.2.1", dst="a", size=10, **more):
    return {"src": src, "dst": dst, "bytes": size} | more


class StampedBatch(FileBatch):
    """Messages with Kafka timestamps."""

    def __init__(self, messages, stamps=None):
        texts = (json.dumps(m) if isinstance(m, dict | list) else m for m in messages)
        values = [text.encode() if isinstance(text, str) else text for text in texts]
        super().__init__("in", values, "message", range(len(values)))
        if stamps is not None:
            stamps = np.broadcast_to(stamps, len(values))
            self.timestamps = Timestamps(stamps, stamps, np.zeros(len(values), bool))


def replayed(messages, config=None, stamps=None, now=NOW, batch=10_000, limits=AMPLE):
    """A `Replay` that has had these messages. `config` is a stream's mapping, or a `Config`."""
    if config is None or isinstance(config, dict):
        config = config_of(config or stream())
    replay = Replay(config.streams[0], config.seed, now, np.random.default_rng(1), limits)
    messages = list(messages)
    replay.feed(
        StampedBatch(messages[i : i + batch], stamps) for i in range(0, len(messages), batch)
    )
    return replay


def run(*arguments, **options):
    """The scrape after those messages."""
    replay = replayed(*arguments, **options)
    return Scrape(render(replay.finish()) + generate_latest(replay.metrics.registry))
