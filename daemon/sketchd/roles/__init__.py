"""What a process does with each turn of the main loop.

In come Kafka's messages; out go snapshots for the web thread, and checkpoints or deltas. Start at
`standalone.py`, which joins a reader to the `Engine` and publishes its windows. A `View` is the
same with deltas as its input (`merger.py`), and a `Worker` makes those deltas.
"""

from sketchd.roles.base import Role
from sketchd.roles.standalone import Standalone
from sketchd.roles.view import View
from sketchd.roles.worker import Worker

ROLES: dict[str, type[Role]] = {"standalone": Standalone, "worker": Worker, "view": View}
