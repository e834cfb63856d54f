"""The long-running process.

In come a config and signals; out go an exit code, and notices to systemd. Start at `Daemon.run` in
`daemon.py`, the main loop, which turns a role until it is told to stop. `supervisor.py` keeps the
processes of `--workers` running.
"""
