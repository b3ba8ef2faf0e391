import html
import json
import os
import re
import shutil
import subprocess

import openpyxl
import pytest

FLAGS = (
    "headless disable-gpu disable-quic no-first-run disable-background-networking "
    "disable-component-update disable-sync allow-file-access-from-files dump-dom "
    "enable-logging=stderr"
)


@pytest.fixture
def in_browser(tmp_path):
    """Evaluates an expression on `page`, which must load without a request or an error."""
    browser = next(filter(None, map(shutil.which, ("chromium", "google-chrome"))), None)
    if browser is None:
        pytest.skip("Chromium is not installed")

    def evaluate(report, expression):
        # A frame around the page measures it, since the page itself allows no script.
        shutil.copy(report, tmp_path / "report.html")
        (tmp_path / "frame.html").write_text(
            '<pre id="out"></pre><iframe src="report.html" width="1000" height="800" onload="'
            f"const page = this.contentDocument, value = {html.escape(expression)};"
            "const requests = this.contentWindow.performance.getEntriesByType('resource').length;"
            'out.textContent = JSON.stringify({value, requests})"></iframe>'
        )
        flags = FLAGS.split() + ["no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
        flags += ["host-resolver-rules=MAP * ~NOTFOUND", f"user-data-dir={tmp_path / 'profile'}"]
        command = [browser, *(f"--{flag}" for flag in flags), (tmp_path / "frame.html").as_uri()]
        done = subprocess.run(command, capture_output=True, text=True, timeout=120, check=True)
        found = json.loads(html.unescape(re.search(r'<pre id="out">(.*?)</pre>', done.stdout)[1]))
        assert found["requests"] == 0 and ":CONSOLE" not in done.stderr
        return found["value"]

    return evaluate


@pytest.fixture
def recalculated(tmp_path):
    """The values that LibreOffice gives a workbook's formulas. Saving drops our own results."""
    if not shutil.which("soffice"):
        pytest.skip("LibreOffice is not installed")

    def values(book):
        book.save(tmp_path / "changed.xlsx")
        profile = f"-env:UserInstallation={(tmp_path / 'profile').as_uri()}"
        command = ["soffice", profile, "--headless", "--convert-to", "xlsx", "--outdir", "out"]
        subprocess.run([*command, "changed.xlsx"], cwd=tmp_path, check=True, timeout=180)
        return openpyxl.load_workbook(tmp_path / "out" / "changed.xlsx", data_only=True)

    return values
