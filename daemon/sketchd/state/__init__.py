"""What the daemon remembers: panes, their place in time, and their stored forms.

In come panes, each with the span of time that its records lie in. Out go the panes of a window,
checkpoints (`checkpoint.py`, `restore.py`) and a worker's deltas (`delta.py`). Start at `pane.py`;
then read `timeline.py`, which keeps a rule's panes in the slots that `layout.py` prescribes.
"""
