import re

from tests.support.demo import demo
from tests.support.process import Scrape, fetch
from tests.support.waiting import eventually


def test_the_demo_shows_an_attack_beside_the_truth(tmp_path):
    with demo(output := tmp_path / "output") as url:
        row = r"198\.51\.100\.7 +([\d,]+) ±[\d,]+ +([\d,]+) "
        found = eventually(lambda: re.search(row, output.read_text()))
        scrape = Scrape(fetch(f"{url}/metrics"))
    estimate, truth = (int(text.replace(",", "")) for text in found.groups())
    assert truth > 5000 and abs(estimate / truth - 1) < 0.12
    assert scrape.value("target_sources", dst="198.51.100.7", window="1m") > 5000
    assert f"{url}/\n" in output.read_text()
