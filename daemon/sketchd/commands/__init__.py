"""The work behind each command but `run`; `cli.py` parses the arguments and calls in here.

In come a config, files of messages, or a checkpoint. Out come reports, estimates and dashboards.
Start with `replay.py`, which runs the messages that `files.py` reads through a stream's rules.
"""
