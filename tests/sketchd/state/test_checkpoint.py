import sqlite3
from contextlib import closing

import pytest

from sketchbank import DecodeError, NewerFormatError
from sketchd.report.prometheus import render
from sketchd.report.snapshot import take_snapshot
from sketchd.state import checkpoint
from sketchd.state.checkpoint import Positions, Store
from sketchd.state.restore import restore
from tests.sketchd.state.test_windows import FAR_FUTURE, pipeline_of
from tests.support.configs import NOW, StampedBatch, flow

WINDOWS = ["1m", "total"]


def filled(seconds=range(0, 100, 5), pipeline=None):
    pipeline = pipeline or pipeline_of(windows=WINDOWS, max_keys=20, bounds=True)
    for second in seconds:
        messages = [flow(f"s{n}", f"key {n % 30} é") for n in range(second, second + 99)]
        pipeline.feed(StampedBatch(messages, NOW + second * 1000), FAR_FUTURE)
        pipeline.flush(NOW + second * 1000 + 5000)
    return pipeline


def shown(pipeline):
    return render(take_snapshot(pipeline.timelines))


def reopened(folder):
    pipeline = filled([])
    with closing(Store(folder)) as store:
        saved = store.load()
    assert restore(saved, pipeline.timelines) == []
    return pipeline, saved.manifest.positions


@pytest.fixture
def saved(tmp_path):
    with closing(Store(tmp_path)) as store:
        store.save(filled().timelines, Positions({("in", 0): 7}, {"in": "id"}), NOW)
    return store.path


def test_state_and_offsets_come_back_together(saved):
    pipeline, positions = reopened(saved.parent)
    assert shown(pipeline) == shown(filled())
    assert positions == Positions({("in", 0): 7}, {"in": "id"})


def test_only_changed_panes_are_written(saved, monkeypatch):
    written, write = [], checkpoint._write_pane
    monkeypatch.setattr(checkpoint, "_write_pane", lambda *a: written.append(write(*a)))
    pipeline = filled([])
    with closing(Store(saved.parent)) as store:
        restore(store.load(), pipeline.timelines)
        store.save(filled([100], pipeline).timelines, Positions(), NOW)
    assert 1 <= len(written) <= 2 < len(list(pipeline.timelines[0]))
    assert shown(reopened(saved.parent)[0]) == shown(pipeline)


def test_a_save_that_fails_halfway_leaves_the_last_one(saved, monkeypatch):
    def fail(_):
        raise sqlite3.OperationalError("disk I/O error")

    with monkeypatch.context() as patch, closing(Store(saved.parent)) as store:
        patch.setattr(checkpoint._MANIFEST, "seal", fail)
        with pytest.raises(sqlite3.Error):
            store.save(filled(range(300, 320, 5)).timelines, Positions({("in", 0): 99}), NOW)
    pipeline, positions = reopened(saved.parent)
    assert (shown(pipeline), positions.offsets) == (shown(filled()), {("in", 0): 7})


@pytest.mark.parametrize(
    ("statement", "error"),
    [
        ("UPDATE panes SET data = substr(data, 1, 40) || 'x' || substr(data, 42)", DecodeError),
        ("DELETE FROM panes WHERE id = 2", DecodeError),
        ("UPDATE manifest SET data = substr(data, 1, 30)", DecodeError),
        ("DELETE FROM manifest", DecodeError),
        ("PRAGMA user_version = 2", NewerFormatError),
    ],
)
def test_damage_never_passes_for_data(saved, statement, error):
    with closing(sqlite3.connect(saved, isolation_level=None)) as database:
        database.execute(statement)
    with closing(Store(saved.parent)) as store, pytest.raises(error):
        store.load()


def test_restored_keys_expire_untouched_and_the_file_shrinks(tmp_path):
    """K18"""
    pipeline = pipeline_of(windows=["1m"])
    pipeline.feed(StampedBatch([flow(dst=f"k{n}") for n in range(100_000)], NOW), FAR_FUTURE)
    pipeline.flush(NOW + 5000)
    with closing(Store(tmp_path)) as store:
        store.save(pipeline.timelines, Positions(), NOW)
        full, pipeline = store.path.stat().st_size, pipeline_of(windows=["1m"])
        restore(store.load(), pipeline.timelines)
        assert b'sketchd_keys{rule="t",window="1m"} 100000' in shown(pipeline)
        pipeline.flush(NOW + 70_000)
        store.save(pipeline.timelines, Positions(), NOW)
    assert b"sketchd_t_" not in shown(pipeline) and pipeline.timelines[0].nbytes == 0
    assert store.path.stat().st_size < full / 10
