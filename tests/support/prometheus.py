"""A real Prometheus that scrapes daemons."""

import json
import subprocess
from contextlib import contextmanager
from urllib.parse import urlencode

from tests.support.broker import free_port
from tests.support.process import fetch
from tests.support.waiting import eventually


@contextmanager
def prometheus(program, folder, *urls):
    """Yields a function that runs an instant query."""
    targets = [url.removeprefix("http://") for url in urls]
    job = {"job_name": "sketchd", "scrape_interval": "1s", "static_configs": [{"targets": targets}]}
    (folder / "prometheus.yml").write_text(json.dumps({"scrape_configs": [job]}))
    listen = f"127.0.0.1:{free_port()}"
    flags = ["--config.file=prometheus.yml", "--storage.tsdb.path=tsdb"]
    command = [program, *flags, f"--web.listen-address={listen}"]

    def query(expression):
        answer = fetch(f"http://{listen}/api/v1/query?{urlencode({'query': expression})}")
        return [(r["metric"], float(r["value"][1])) for r in json.loads(answer)["data"]["result"]]

    with subprocess.Popen(command, cwd=folder, stderr=subprocess.DEVNULL) as process:
        try:
            eventually(lambda: [value for _, value in query("up")] == [1] * len(urls))
            yield query
        finally:
            process.kill()
