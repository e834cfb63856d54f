"""Give each rule the saved state that is right for it."""

import sqlite3
from collections import Counter
from collections.abc import Sequence

from sketchbank import NewerFormatError
from sketchd.errors import RunError
from sketchd.logs import log
from sketchd.metrics import Metrics
from sketchd.state.checkpoint import Positions, Saved, SavedRule, Store
from sketchd.state.layout import ARCHIVE, Span
from sketchd.state.pane import Pane
from sketchd.state.timeline import Timeline

_DAMAGE = (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB, sqlite3.SQLITE_ERROR)


def load(store: Store, metrics: Metrics, now: int) -> Saved | None:
    """The last checkpoint. A damaged one is kept aside, and counts as a state with no rules."""
    try:
        saved = store.load()
    except NewerFormatError as error:
        fix = "run the release that wrote it, or use another checkpoint.dir"
        raise RunError(f"{store.path} is from a newer sketchd: {error}; {fix}") from None
    except (ValueError, sqlite3.Error, OSError) as error:
        # A failing disk or a missing permission says nothing against the file.
        code = getattr(error, "sqlite_errorcode", sqlite3.SQLITE_ERROR) & 255
        if isinstance(error, OSError) or code not in _DAMAGE:
            raise RunError(f"cannot read {store.path}: {error}") from None
        folder = store.set_aside("damaged", now, damaged=True)
        metrics.set_aside.labels("damaged").inc()
        log.error(
            "the checkpoint is damaged (%s); kept in %s; rebuilding from Kafka", error, folder
        )
        return Saved.of([], Positions(), now)
    if saved:
        log.info("restored %d panes from %s", len(saved.panes), store.path)
    else:
        log.info("no checkpoint in %s yet", store.path.parent)
    return saved


def restore(saved: Saved, timelines: Sequence[Timeline], refill: bool = False) -> list[str]:
    """Fill the timelines, and say of each saved rule why some of its state was left behind.

    With `refill`, a topic from which no rule kept anything loses its offsets, to be read again.
    """
    manifest, positions = saved.manifest, saved.manifest.positions
    left = dict.fromkeys(manifest.rules, "is gone")
    kept: dict[Timeline, SavedRule] = {}
    # Some of the records that were read may be dated later than that.
    stops = (stop for rule in manifest.rules.values() for *_, stop in rule.panes)
    read_until = max([manifest.saved_at, *stops])
    for timeline in timelines:
        name, rule = timeline.plan.name, manifest.rules.get(timeline.plan.name)
        if rule and rule.fingerprint != timeline.plan.fingerprint:
            left[name] = "has changed"
        elif rule:
            kept[timeline], left[name] = rule, "has lost a window"
            if _adopt(timeline, rule, saved.panes, read_until):
                del left[name]
    for topic in {topic for topic, _ in positions.offsets}:
        readers = [each for each in timelines if each.plan.stream.reads(topic)]
        wants_past = any(each.plan.stream.start != "latest" for each in readers)
        if refill and wants_past and kept.keys().isdisjoint(readers):
            positions.forget(topic)
        else:
            for timeline in set(readers) - kept.keys():
                timeline.lacks(read_until)
    return [f"rule {name} {why}" for name, why in left.items()]


def _adopt(timeline: Timeline, rule: SavedRule, panes: dict[int, Pane], read_until: int) -> bool:
    """Returns whether the windows, which may be others now, still have use for every record."""
    timeline.end, timeline.resume, timeline.evicted = rule.end, rule.resume, rule.evicted
    timeline.lacks(rule.complete_from)
    if not set(timeline.plan.stream.topics) <= set(rule.topics):
        timeline.lacks(read_until)
    for pane_id, start, stop in rule.panes:
        timeline.slots.setdefault(Span(start, stop), []).append(panes[pane_id])
    if timeline.plan.rule.windows == rule.windows and timeline.horizon == rule.horizon:
        return True
    timeline.end -= rule.end % timeline.layout.tick
    timeline.lacks(read_until if rule.horizon is None else rule.horizon)
    before = _records(timeline)
    timeline.rearrange()
    return _records(timeline) == before


def _records(timeline: Timeline) -> Counter[bool]:
    """How many are in the archive, and how many are not."""
    counts = Counter[bool]()
    for slot, pane in timeline:
        counts[slot == ARCHIVE] += pane.records
    return counts
