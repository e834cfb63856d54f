"""On a process's PYTHONPATH, this puts its clock off by the seconds in the file $CLOCK_ERROR."""

import os
import time
from pathlib import Path

_true_time_ns, _file = time.time_ns, Path(os.environ["CLOCK_ERROR"])
time.time_ns = lambda: _true_time_ns() + int(_file.read_text()) * 10**9
time.time = lambda: time.time_ns() / 1e9
