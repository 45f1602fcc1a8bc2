"""The report in a real browser. A page on loopback frames it, and writes down what became of it."""

import json
import os
import re
import shutil
import subprocess
import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import unquote

import pytest

from survivpy.report.exports.html_report import render
from survivpy.results import Results
from tests.report.samples import HOSTILE, everything

CHROMIUM = next(
    filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome", "chrome"])), None
)
pytestmark = pytest.mark.skipif(CHROMIUM is None, reason="Chromium is not on the PATH")

FRAME = """<!DOCTYPE html><link rel="icon" href="data:,"><body><script>
function look(frame) {
  const page = frame.contentWindow;
  document.getElementById("seen").textContent = encodeURIComponent(JSON.stringify({
    title: page.document.querySelector("h1").textContent,
    figures: [...page.document.images].map(image => image.naturalWidth > 0 && image.height > 50),
    requests: page.performance.getEntriesByType("resource").map(entry => entry.name),
  }));
}
</script><p id="seen"></p><iframe src="report.html" width="1000" onload="look(this)"></iframe>"""
FLAGS = [
    "--headless",
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--no-proxy-server",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
    "--enable-logging=stderr",
    "--dump-dom",
]


def visit(html, folder):
    (folder / "report.html").write_text(html, "utf-8")
    (folder / "index.html").write_text(FRAME, "utf-8")
    as_root = ["--no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=folder)) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        address = f"http://127.0.0.1:{server.server_port}/"
        command = [CHROMIUM, *FLAGS, *as_root, f"--user-data-dir={folder / 'profile'}", address]
        try:
            done = subprocess.run(
                command, capture_output=True, encoding="utf-8", errors="replace", timeout=120
            )
        finally:
            server.shutdown()
    found = re.search(r'<p id="seen">(.+?)</p>', done.stdout)
    assert found, done.stderr
    console = [line for line in done.stderr.splitlines() if ":CONSOLE" in line]
    return json.loads(unquote(found[1])) | {"console": console}


def test_the_report_shows_its_figures_with_no_error_and_no_request(tmp_path):
    html = render(everything(HOSTILE))
    seen = visit(html, tmp_path)
    assert seen["title"] == HOSTILE.replace("\x1b", " ")
    assert len(seen["figures"]) >= 8
    assert all(seen["figures"])
    # A request that the report's security policy blocks shows as a console error.
    assert seen["console"] == seen["requests"] == []


def test_these_checks_catch_a_faulty_page(tmp_path):
    seen = visit('<h1>Bad</h1><img src="absent.png"><script>nothing()</script>', tmp_path)
    assert seen["figures"] == [False]
    assert seen["requests"][0].endswith("absent.png")
    assert any("nothing is not defined" in line for line in seen["console"])


def test_the_report_refuses_a_request_slipped_into_it(tmp_path):
    seen = visit(render(Results()).replace("</h1>", '</h1><img src="absent.png">'), tmp_path)
    assert any("Content Security Policy" in line for line in seen["console"])
