"""What a user sees while one of several brokers, or the way to it, fails."""

import time
from collections import Counter
from contextlib import ExitStack

import pytest

from tests.support.cluster import BROKERS, ONE_EACH, Broker, three_brokers
from tests.support.configs import clustered, flow, live, rule, stream
from tests.support.link import FETCH, LIST_OFFSETS, METADATA, Link, Request
from tests.support.oracle import DELAY, Feed, Oracle, Watch
from tests.support.waiting import eventually

pytestmark = pytest.mark.outside

WINDOWS = ["10s", "1h", "total"]
RULES = [rule(windows=WINDOWS, max_keys=100)]
TIMING = {"delay": f"{DELAY}s"}


@pytest.fixture(scope="module")
def _cluster():
    with three_brokers() as cluster:
        yield cluster


@pytest.fixture
def cluster(_cluster):
    yield _cluster
    _cluster.repair()
    _cluster.delete_all()


def requests(cluster):
    return sum((link.requests.copy() for link in cluster.links), Counter())


def assert_caught_up(watch, oracle):
    """Nothing was lost, and the daemon does not say that anything was."""
    assert all(window.is_complete for window in watch.passes(time.time()))
    oracle.judge(watch)
    scrape = watch.daemon.scrape()
    assert scrape.by("dst", "t_flows", window="1h") == oracle.totals()[0]
    assert scrape.by("dst", "t_flows", window="total") == oracle.totals()[0]
    assert not scrape.value("offset_resets_total")


@pytest.mark.parametrize("cut", [Link.refuse, Link.swallow])
def test_a_cut_link_holds_back_only_the_stream_that_needs_it(cluster, sketchd, cut):
    """T1"""
    held = Oracle(cluster, cluster.create(ONE_EACH))
    free = Oracle(cluster, cluster.create([(2, 3, 1)]), "other")
    config = live(cluster, held.topic, RULES, **TIMING)
    other_rule = RULES[0] | {"name": "other"}
    config["streams"].append(stream([other_rule], topics=[free.topic], **TIMING))
    with Watch(sketchd(config)) as watch:
        with Feed(held, [0, 1, 2]), Feed(free, [0]):
            watch.passes(time.time(), rules=["t", "other"])
            cut(cluster.brokers[1].link)
            cut_at = time.time()
            watch.passes(cut_at + 8, rules=["other"])
            held.judge(watch)
            assert max(each.end for each in watch.readings("t")) <= cut_at
            assert max(each.at - each.end for each in watch.readings("other", cut_at)) < 15
            assert free.judge(watch)["10s"]
            cluster.repair()
        assert_caught_up(watch, held)


def test_a_restart_while_a_link_is_cut_keeps_the_offsets(cluster, sketchd):
    """T2"""
    oracle = Oracle(cluster, cluster.create(ONE_EACH[:2]))
    daemon = sketchd(live(cluster, oracle.topic, RULES, **TIMING))
    with Watch(daemon) as watch:
        for partition in (0, 1):
            oracle.send(1000, partition)
        daemon.shows("t_flows", 2000, window="total")
        daemon.stop()
        cluster.brokers[1].link.refuse()
        for partition in (0, 1):
            oracle.send(1000, partition)
        daemon.start().shows("t_flows", 3000, window="total")
        watch.lasts(3)
        assert "going on from" not in daemon.log
        cluster.repair()
        assert_caught_up(watch, oracle)


def test_a_slow_lookup_by_time_is_waited_for(cluster, sketchd):
    """T3"""
    oracle, link = Oracle(cluster, cluster.create()), cluster.brokers[1].link
    too_old = int(time.time() - 3 * 3600) * 1000  # so it will not do to start at the beginning
    cluster.send(oracle.topic, [flow()] * 500, timestamp=too_old)
    oracle.send(2000, 0)
    delayed = link.delayed
    link.slow(3.3, only=Request.is_lookup_by_time)
    with Watch(sketchd(live(cluster, oracle.topic, RULES, **TIMING))) as watch:
        assert_caught_up(watch, oracle)
    assert link.delayed > delayed


def test_an_unclean_election_is_noticed_and_the_new_log_is_read_in_full(cluster, sketchd):
    """T4. All share one election, as it takes two restarts."""
    topic = cluster.create([(1, 2)])
    rules = [rule(windows=["1h", "total"])]
    alone = live(cluster, topic, rules)
    daemons = {name: sketchd(alone, wait=False) for name in ("running", "paused", "down")}
    workers = {}
    for name in ("worker running", "worker down"):
        config = clustered(cluster, cluster.new_name(), rules, topics=[topic])  # its own group
        cluster.create(name=config["cluster"]["topic"])
        workers[name] = sketchd(config, "--role", "worker", wait=False)
        daemons[name] = sketchd(config, "--role", "view", wait=False)

    def all_read(count):
        for daemon in daemons.values():
            daemon.shows("t_flows", count, window="total")

    def outcome(watch):
        (window,) = watch.passes(grown_at)
        since_the_loss = [each for each in watch.readings() if "new" in each.flows]
        return {
            "flows": window.flows,
            "complete": any(each.is_complete for each in since_the_loss),
            "resets": watch.daemon.scrape().by("reason", "offset_resets_total"),
        }

    cluster.send(topic, [flow(dst="kept")] * 1000)
    all_read(1000)
    with cluster.unclean_election(topic, 0, heir=2, take_out=Broker.stop):
        cluster.send(topic, [flow(dst="lost")] * 1000)
        all_read(2000)
        daemons["paused"].freeze()
        daemons["down"].stop()
        workers["worker down"].stop()
        cluster.brokers[2].link.refuse()  # so that those that run never see the log while short
    with ExitStack() as stack:
        watches = {name: stack.enter_context(Watch(each)) for name, each in daemons.items()}
        cluster.send(topic, [flow(dst="new")] * 3000)
        grown_at = time.time()
        cluster.repair()
        daemons["paused"].thaw()
        daemons["down"].start()
        workers["worker down"].start()
        outcomes = {name: outcome(watch) for name, watch in watches.items()}
    flows = {"kept": 1000, "lost": 1000, "new": 3000}
    right = {"flows": flows, "complete": False, "resets": {"truncated": 1}}
    wrong = {name: found for name, found in outcomes.items() if found != right}
    assert not wrong, f"{wrong}"


def test_windows_stand_still_while_too_few_replicas_are_in_sync(cluster, sketchd):
    """T5. Kafka acknowledges the records, but shows them to no consumer."""
    oracle = Oracle(cluster, cluster.create(config={"min.insync.replicas": "2"}))
    with Watch(sketchd(live(cluster, oracle.topic, RULES, **TIMING))) as watch:
        with Feed(oracle, [0], acks=1):
            watch.passes(time.time())
            for number in (2, 3):
                cluster.brokers[number].stop()
            eventually(lambda: cluster.in_sync(oracle.topic) == [{1}])
            stopped_at = time.time()
            watch.lasts(8)
            assert any(each.is_owed for each in oracle.records if each.millis > stopped_at * 1000)
            oracle.judge(watch)
            assert max(each.end for each in watch.readings()) <= stopped_at
            cluster.repair()
        assert_caught_up(watch, oracle)


def test_windows_stand_still_before_kafka_has_noticed_stuck_followers(cluster, sketchd):
    """T5. For 9 s they are still listed as in sync."""
    oracle = Oracle(cluster, cluster.create(config={"min.insync.replicas": "2"}))
    with Watch(sketchd(live(cluster, oracle.topic, RULES, **TIMING))) as watch:
        with Feed(oracle, [0], acks=1):
            watch.passes(time.time())
            for number in (2, 3):
                cluster.brokers[number].hang()
            hung_at = time.time()
            cluster.wait_until_out(2, 3)
            assert any(each.is_owed for each in oracle.records if each.millis > hung_at * 1000)
            oracle.judge(watch)
            assert max(each.end for each in watch.readings()) <= hung_at
            cluster.repair()
        assert_caught_up(watch, oracle)


def test_windows_are_current_soon_after_kafka_gives_up_a_hung_broker(cluster, sketchd):
    """T6"""
    oracle = Oracle(cluster, cluster.create(ONE_EACH))
    with Watch(sketchd(live(cluster, oracle.topic, RULES, **TIMING))) as watch:
        with Feed(oracle, [0, 1, 2]):
            watch.passes(time.time())
            before = {n: cluster.brokers[n].link.requests[METADATA] for n in BROKERS}
            watch.passes(time.time() + 1)
            # The worst one to lose is the one that the daemon asks about the others.
            hung = max(
                BROKERS, key=lambda n: cluster.brokers[n].link.requests[METADATA] - before[n]
            )
            cluster.brokers[hung].hang()
            cluster.wait_until_out(hung)
            failed_over_at = time.time()
            oracle.send(100, hung - 1)  # the feed itself may not have found the new leader yet
            watch.passes(time.time())
            current_at = watch.readings()[-1].at
            assert current_at - failed_over_at < 10 + DELAY
            watch.passes(current_at + 2)
            assert {up for at, up in watch.kafka_up if at >= current_at} == {1}
            cluster.repair()
        assert_caught_up(watch, oracle)


def replica_warnings(daemon):
    return [
        line for line in daemon.log.splitlines() if "WARN" in line.upper() and "replica" in line
    ]


def test_a_view_outlives_the_broker_that_leads_the_deltas(cluster, sketchd):
    """T7"""
    oracle = Oracle(cluster, cluster.create(ONE_EACH))
    config = clustered(cluster, oracle.topic, RULES, **TIMING)
    worker, view = sketchd(config, "--role", "worker"), sketchd(config, "--role", "view")
    with Watch(view) as watch:
        with Feed(oracle, [0, 1, 2]):
            watch.passes(time.time())
            (deltas,) = cluster.partitions(config["cluster"]["topic"])
            assert len(deltas.replicas) == 3
            assert replica_warnings(worker) == replica_warnings(view) == []
            cluster.brokers[deltas.leader].stop()
            watch.passes(time.time() + 2)
        assert_caught_up(watch, oracle)


def test_after_a_rebalance_no_worker_waits_for_a_coordinator_that_has_left(cluster, sketchd):
    """Otherwise its transaction hangs, and holds up the rebalance of the next such worker."""
    config = clustered(cluster, cluster.create(ONE_EACH[:2]), publish="1m")  # so only to rebalance
    notices_brokers = {"topic.metadata.refresh.interval.ms": 200, "metadata.max.age.ms": 900_000}
    config["kafka"]["properties"] |= notices_brokers
    worker = sketchd(config, "--role", "worker")
    worker.shows("partitions_assigned", 2)
    other = sketchd(config, "--role", "worker")
    other.shows("partitions_assigned", 1)
    (coordinator,) = cluster.leaders("__consumer_offsets")
    cluster.brokers[coordinator].stop()
    cluster.wait_until_out(coordinator)
    listings = requests(cluster)[METADATA]
    eventually(lambda: requests(cluster)[METADATA] > listings + 60)
    worker.freeze()
    other.shows("partitions_assigned", 2)
    worker.thaw()
    other.shows("partitions_assigned", 1)
    aborts = worker.shows("partitions_assigned", 1).value("delta_aborts_total")
    other.stop()
    assert worker.shows("partitions_assigned", 2).value("delta_aborts_total") == aborts


def test_a_topic_for_deltas_with_too_few_replicas_gets_a_warning(cluster, sketchd):
    """T7"""
    config = clustered(cluster, cluster.create())
    deltas = cluster.create([(1,)], config["cluster"]["topic"])
    view = sketchd(config, "--role", "view")
    assert deltas in eventually(lambda: replica_warnings(view))[0]


def test_round_trips_do_not_grow_with_the_topics(cluster, sketchd):
    """T13"""
    prefix, count = cluster.new_name(), 300
    for number in BROKERS:
        cluster.create_all([f"{prefix}-{number}-{n}" for n in range(count // 3)], [(number,)])
    for link in cluster.links:
        link.slow(0.03)
    at_first = requests(cluster)
    daemon = sketchd(live(cluster, f"^{prefix}", RULES, **TIMING))
    with Watch(daemon) as watch:
        daemon.shows("partitions_assigned", count)
        assert (requests(cluster) - at_first)[LIST_OFFSETS] < count
        watch.passes(time.time())
        once_current = requests(cluster)
        watch.passes(time.time())  # which takes a new look at the end of every log
    asked = requests(cluster) - once_current
    assert 0 < asked.total() - asked[FETCH] < count / 2, asked


def test_fetches_grow_when_a_backlog_is_far_away(cluster, sketchd):
    """T14. At 1 MiB a fetch, this backlog takes 100 round trips and 10 s."""
    topic, link = cluster.create([(1,)]), cluster.brokers[1].link
    for _ in range(10):
        cluster.send(topic, [flow(padding="x" * 1000)] * 10_000)
    link.largest_fetch = 0
    link.slow(0.1)
    sketchd(live(cluster, topic)).shows("t_flows", 100_000)
    assert link.largest_fetch > 1.5 * 2**20
