"""Give each rule the saved state that is right for it."""

import sqlite3
from collections.abc import Sequence

from sketchbank import DecodeError
from sketchd.errors import RunError
from sketchd.logs import log
from sketchd.state.checkpoint import Positions, Store
from sketchd.state.layout import Span
from sketchd.state.timeline import Timeline


def restore(store: Store, timelines: Sequence[Timeline]) -> Positions:
    """Fill the timelines from the checkpoint, and return the offsets that go with them."""
    try:
        loaded = store.load()
    except (DecodeError, sqlite3.Error) as error:
        raise RunError(f"cannot read {store.path}: {error}") from None
    if loaded is None:
        return Positions()
    manifest, panes = loaded
    for timeline in timelines:
        saved = manifest.rules.get(timeline.plan.name)
        if saved is None or saved.fingerprint != timeline.plan.fingerprint:
            raise RunError(f"{store.path} was written for other rules")
        timeline.end, timeline.resume = saved.end, saved.resume
        timeline.complete_from, timeline.evicted = saved.complete_from, saved.evicted
        for pane_id, start, stop in saved.panes:
            timeline.slots.setdefault(Span(start, stop), []).append(panes[pane_id])
    log.info("restored %d panes from %s", len(panes), store.path)
    return manifest.positions
