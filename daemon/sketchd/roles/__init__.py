"""What a process does with each turn of the main loop."""

from sketchd.roles.base import Role
from sketchd.roles.standalone import Standalone
from sketchd.roles.view import View
from sketchd.roles.worker import Worker

ROLES: dict[str, type[Role]] = {"standalone": Standalone, "worker": Worker, "view": View}
