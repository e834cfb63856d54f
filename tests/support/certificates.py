"""A certificate for 127.0.0.1."""

import shutil
import subprocess

from tests.support.waiting import unavailable


def self_signed(folder):
    """The paths of a new certificate and its key."""
    certificate, key = folder / "certificate.pem", folder / "key.pem"
    command = [shutil.which("openssl") or unavailable("needs openssl"), "req", "-x509", "-nodes"]
    command += ["-newkey", "rsa:2048", "-subj", "/CN=test", "-out", certificate, "-keyout", key]
    command += ["-addext", "subjectAltName=IP:127.0.0.1,DNS:localhost"]
    subprocess.run(command, check=True, capture_output=True)
    return certificate, key
