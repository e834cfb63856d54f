import re
import signal
import subprocess

from tests.support.broker import free_port
from tests.support.process import SKETCHD, Scrape, fetch
from tests.support.waiting import eventually


def test_the_demo_shows_an_attack_beside_the_truth(tmp_path):
    listen, output = f"127.0.0.1:{free_port()}", tmp_path / "output"
    with output.open("w") as file:
        demo = subprocess.Popen([*SKETCHD, "demo", "--listen", listen], stdout=file, stderr=file)
    try:
        row = r"198\.51\.100\.7 +([\d,]+) ±[\d,]+ +([\d,]+) "
        found = eventually(lambda: re.search(row, output.read_text()))
        scrape = Scrape(fetch(f"http://{listen}/metrics"))
    finally:
        demo.send_signal(signal.SIGINT)
    assert demo.wait(10) == 0
    estimate, truth = (int(text.replace(",", "")) for text in found.groups())
    assert truth > 5000 and abs(estimate / truth - 1) < 0.12
    assert scrape.value("target_sources", dst="198.51.100.7", window="1m") > 5000
    assert f"http://{listen}/" in output.read_text()
