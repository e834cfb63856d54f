"""Workers, a view and a standalone daemon under traffic and faults. `make chaos` runs it long."""

import os
import random
import signal
import time
from collections import Counter
from contextlib import closing

from tests.support.configs import MEASURES, clustered, rule
from tests.support.topics import Topics
from tests.support.traffic import Traffic
from tests.support.waiting import eventually

ROUNDS = int(os.environ.get("SKETCHD_CHAOS_ROUNDS", "1"))
SEED = int(os.environ.get("SKETCHD_CHAOS_SEED", "5"))
WINDOWS = ["2h", "total"]
SKETCHED = MEASURES | {"fm": {"type": "distinct", "field": "src", "sketch": "fm"}}


def restart(daemon, how):
    assert daemon.stop(how) == (0 if how == signal.SIGTERM else -how), daemon.log
    daemon.start()


def freeze(daemon):
    daemon.freeze()
    time.sleep(5)  # the group's timeout is 3 s
    daemon.thaw()


def test_totals_are_exact_and_sketches_equal_through_every_fault(own_broker, sketchd):
    broker, rng, done = own_broker(), random.Random(SEED), Counter()
    with closing(Topics(broker.address)) as kafka:
        topic = kafka.create(6)
        config = clustered(kafka, topic, [rule(windows=WINDOWS, measures=SKETCHED)])
        workers = [sketchd(config, "--role", "worker") for _ in range(3)]
        view, alone = sketchd(config, "--role", "view"), sketchd(config)
        faults = {
            "worker killed": lambda: restart(rng.choice(workers), signal.SIGKILL),
            "worker frozen": lambda: freeze(rng.choice(workers)),
            "worker joins": lambda: workers.append(sketchd(config, "--role", "worker")),
            "worker leaves": lambda: workers.pop(rng.randrange(len(workers))).stop(),
            "worker reloads": lambda: rng.choice(workers).ready().reload(config),
            "view killed": lambda: restart(view, signal.SIGKILL),
            "view restarted": lambda: restart(view.ready(), signal.SIGTERM),
            "standalone killed": lambda: restart(alone, signal.SIGKILL),
            "standalone frozen": lambda: freeze(alone),
            "broker restarted": lambda: (
                broker.stop(rng.choice([signal.SIGTERM, signal.SIGKILL])),
                broker.start(),
            ),
        }
        with Traffic(kafka, topic) as traffic:
            for _ in range(ROUNDS):
                for name in rng.sample(list(faults), len(faults)):
                    # Faults that never let the workers start would prove nothing.
                    eventually(lambda: any(w.scrape().value("deltas_total") for w in workers), 90)
                    time.sleep(rng.uniform(0, 3))
                    faults[name]()
                    done[name] += 1
        merged, direct = (traffic.arrives_at(each, WINDOWS, 120) for each in (view, alone))
    for name in ("t_sources", "t_fm", "t_sources_overall", "t_fm_overall"):
        assert merged.matching(name) == direct.matching(name) != []
    assert min(merged.by("dst", "t_sources", window="total").values()) > 2048  # past exactness
    assert merged.value("window_complete") == direct.value("window_complete") == 1
    assert "a delta from" not in view.log
    assert all(worker.process.poll() is None for worker in workers)
    print(f"\n{done.total()} faults, {traffic.flows.total():,} records, all exact: {dict(done)}")
