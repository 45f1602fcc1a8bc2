"""A wheel, built from the source distribution as pip would, runs away from the checkout."""

import os
import subprocess
import sys
import tarfile
import zipfile
from pathlib import Path

import pytest

build = pytest.importorskip("hatchling.build", reason="building a wheel needs hatchling")


@pytest.mark.filterwarnings("ignore:.*filter extracted tar:DeprecationWarning")
def test_the_wheel_holds_all_that_a_run_needs(tmp_path, monkeypatch):
    monkeypatch.chdir(Path(__file__).parents[1])
    source = tmp_path / build.build_sdist(str(tmp_path))
    with tarfile.open(source) as archive:
        archive.extractall(tmp_path)
    monkeypatch.chdir(str(source).removesuffix(".tar.gz"))
    site = tmp_path / "site"
    with zipfile.ZipFile(tmp_path / build.build_wheel(str(tmp_path))) as wheel:
        wheel.extractall(site)
    code = (
        "import survivpy.cli.commands as c, survivpy; print(survivpy.__file__); c.main(['examples', 'mine']);"
        "print(survivpy.load('mine/dipper.srv').model.fit('PHI ~ 1; CP ~ 1')._repr_html_())"
    )
    environment = {**os.environ, "PYTHONPATH": str(site), "PYTHONIOENCODING": "utf-8"}
    done = subprocess.run(
        [sys.executable, "-c", code], cwd=tmp_path, env=environment, capture_output=True, encoding="utf-8"
    )
    assert done.stdout.startswith(str(site)), done.stderr
    assert ">0.560243</td>" in done.stdout  # Program MARK's estimate
    assert (site / "survivpy" / "py.typed").is_file()
