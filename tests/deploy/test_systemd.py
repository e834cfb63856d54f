import json
import signal
import socket
import subprocess
from itertools import islice

from tests.support.broker import ROOT
from tests.support.configs import live
from tests.support.waiting import PATIENCE

UNIT = ROOT / "deploy" / "systemd" / "sketchd.service"


def test_the_unit_is_valid_and_hardened(tool):
    analyze = tool("systemd-analyze")
    verified = subprocess.run([analyze, "verify", UNIT], capture_output=True, text=True)
    assert (verified.returncode, verified.stderr) == (0, "")
    subprocess.run([analyze, "security", "--offline=true", "--threshold=20", UNIT], check=True)


def test_systemd_hears_ready_watchdog_reloading_and_stopping(mock, sketchd, tmp_path_factory):
    path = str(tmp_path_factory.mktemp("s") / "notify")
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(path)
        systemd.settimeout(PATIENCE)
        heard = (systemd.recv(999).decode().split()[0] for _ in range(5 * PATIENCE))
        mock.call("broker_set_down", 1)  # which must not stop the watchdog
        environment = {"NOTIFY_SOCKET": path, "WATCHDOG_USEC": "400000"}
        # Listen from the start, as news is dropped once a few datagrams wait.
        daemon = sketchd(live(mock, "in"), "--log-format=json", environment=environment, wait=False)
        assert list(islice(heard, 3)) == ["READY=1", "WATCHDOG=1", "WATCHDOG=1"]
        news = (each for each in heard if each != "WATCHDOG=1")
        daemon.process.send_signal(signal.SIGHUP)
        assert list(islice(news, 2)) == ["RELOADING=1", "READY=1"]
        daemon.process.terminate()
        assert (next(news), daemon.exit_code()) == ("STOPPING=1", 0)
    last = list(map(json.loads, daemon.log.splitlines()))[-1]
    assert (last["level"], last["message"]) == ("info", "stopped")
