"""`sketchd demo` as a child process."""

import signal
import subprocess
from contextlib import contextmanager

from tests.support.broker import free_port
from tests.support.process import SKETCHD, Scrape, fetch
from tests.support.waiting import eventually


@contextmanager
def demo(output):
    """Yields its address once the attack shows. What it prints goes to the file `output`."""
    url = f"http://127.0.0.1:{free_port()}"
    command = [*SKETCHD, "demo", "--listen", url.removeprefix("http://")]
    with output.open("w") as file:
        process = subprocess.Popen(command, stdout=file, stderr=file)
    try:
        eventually(lambda: Scrape(fetch(f"{url}/metrics")).value("target_sources", window="1m"))
        yield url
    finally:
        process.send_signal(signal.SIGINT)
        code = process.wait(10)
    assert code == 0, output.read_text()
