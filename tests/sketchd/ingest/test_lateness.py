import random

import pytest

from tests.sketchd.state.test_windows import FAR_FUTURE, pipeline_of
from tests.support.configs import NOW, StampedBatch, flow


@pytest.mark.parametrize(
    ("late_share", "every", "is_flagged"),
    [(0.8, 500, True), (1, 20_000, True), (0.2, 500, False)],
)
def test_windows_are_incomplete_while_most_records_are_late(late_share, every, is_flagged):
    pipeline, rng, flags = pipeline_of(windows=["1h"]), random.Random(1), []
    ((timeline, lateness),) = pipeline.lateness.items()
    for now in range(NOW, NOW + 100 * every, 500):
        if (now - NOW) % every == 0:
            time = now - 120_000 if rng.random() < late_share else now
            pipeline.feed(StampedBatch([flow()], time), FAR_FUTURE)
        pipeline.flush(now - 5000)
        lateness.review(now)
        flags.append(timeline.most_arrive_late)
    assert set(flags[len(flags) // 2 :]) == {is_flagged}
    lateness.review(now + 61_000)
    assert not timeline.most_arrive_late
