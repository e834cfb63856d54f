from concurrent.futures import ThreadPoolExecutor, wait

import pytest

from sketchd.report.snapshot import Snapshot
from sketchd.web.board import Board


@pytest.mark.parametrize("then", ["publish", "close"])
def test_a_reader_waits_for_a_withdrawn_snapshot_but_never_holds_up_the_exit(then):
    board, newer = Board("standalone"), Snapshot([], {})
    board.publish(Snapshot([], {}))
    board.withdraw()
    with ThreadPoolExecutor(1) as pool:
        read = pool.submit(board.read, lambda: board.snapshot)
        assert not wait([read], 0.05).done
        if then == "publish":
            board.publish(newer)
        else:
            board.close()
        assert read.result(120) is (newer if then == "publish" else None)
