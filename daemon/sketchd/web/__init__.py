"""Serves the results over HTTP, from a thread of its own.

In come the snapshots and the status that the main loop publishes on the `Board` (`board.py`);
nothing here reads the main loop's other state. Out go the Prometheus scrape, the health checks,
the JSON API (`api.py`) and the status page (`page.py`, `table.py`).

Start with `application` in `routes.py`, which lists every route. `server.py` has the sockets, TLS
and the limits on connections.
"""
