"""Check that this Python's ptspice serves the page of `ptspice live`, and every script that the page names."""

import re
import subprocess
import sys
from urllib.request import ProxyHandler, build_opener

fetch = build_opener(ProxyHandler({})).open
command = [sys.executable, "-m", "ptspice", "live", "--no-browser", "--set", "gain=tanh"]
with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
    try:
        (address,) = re.findall(r"http://\S+", server.stdout.readline())
        scripts = re.findall(r'<script src="([^"]+)"', fetch(address).read().decode())
        assert scripts and all(fetch(address + script).read() for script in scripts)
    finally:
        server.terminate()
