"""Turns the stored sketches into the numbers that people see.

In come the rules' timelines of panes. Out goes a snapshot, which has each window's top keys with
their estimates and bounds, as Prometheus text (`prometheus.py`), JSON or tables (`formats.py`).

Start with `take_snapshot` in `snapshot.py`. It reads keys through `window.py` and chooses them with
`top.py`. `search.py` finds the keys that were not chosen.
"""
