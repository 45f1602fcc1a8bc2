import errno
import os
from pathlib import Path

import pytest

from survivpy.diagnostics import JobError
from survivpy.report.output import check_outputs
from survivpy.report.whole_files import whole_file, write_file


@pytest.fixture
def job(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("job.srv").write_text("PROC STOP;", "utf-8")
    Path("cells.csv").write_text("ch\n11\n", "utf-8")
    Path("sub").mkdir()
    return [Path("job.srv"), tmp_path / "cells.csv"]


def link(make, source, name):
    try:
        make(source, name)
    except OSError as error:
        pytest.skip(f"links cannot be made here: {error}")


def test_good_paths_pass_and_nothing_is_left_behind(job):
    before = sorted(Path().rglob("*"))
    check_outputs(
        [Path("a.json"), Path("new/er/r.html"), Path(os.devnull), Path(os.devnull)], Path("new/er"), job
    )
    assert sorted(Path().rglob("*")) == before


@pytest.mark.parametrize(
    ("files", "folder", "message"),
    [
        (["job.srv"], None, "would replace job.srv"),
        (["JOB.SRV"], None, "would replace job.srv"),
        (["sub/../job.srv"], None, "would replace job.srv"),
        ([], ".", "would replace .*cells.csv"),
        (["sub"], None, "it is a folder"),
        (["out"], "out", "it is a folder"),
        ([], "job.srv", "it is a file, not a folder"),
        ([], "job.srv/tables", "cannot write"),
        (["a.txt", "sub/../A.TXT"], None, "two outputs"),
        (["sub/fits.csv"], "sub", "two outputs"),
        (["nowhere/a.json"], None, "there is no folder nowhere"),
        (["x" * 300], None, "cannot write"),
    ],
)
def test_bad_paths_are_refused(job, files, folder, message):
    with pytest.raises(JobError, match=message):
        check_outputs([Path(name) for name in files], folder and Path(folder), job)


@pytest.mark.parametrize("make", [os.link, os.symlink])
def test_a_link_to_the_job_is_refused(job, make):
    link(make, "job.srv", "other.txt")
    with pytest.raises(JobError, match=r"would replace job\.srv"):
        check_outputs([Path("other.txt")], None, job)


def test_a_read_only_file_is_refused(job):
    write_file(Path("kept.txt"), "old")
    os.chmod("kept.txt", 0o444)
    if os.access("kept.txt", os.W_OK):
        pytest.skip("this user may write to any file")
    with pytest.raises(JobError, match="permission is denied"):
        check_outputs([Path("kept.txt")], None, job)


def test_text_is_written_as_utf8_through_a_link(job):
    write_file(Path("real.txt"), "old")
    link(os.symlink, "real.txt", "link.txt")
    write_file(Path("link.txt"), "Ærø")
    assert Path("link.txt").is_symlink()
    assert Path("real.txt").read_bytes() == b"\xc3\x86r\xc3\xb8"


def test_a_full_disk_leaves_the_old_file_whole(tmp_path, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    write_file(tmp_path / "a.txt", "old")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(JobError, match="the disk is full"):
        write_file(tmp_path / "a.txt", "new")
    assert {p.name: p.read_text("utf-8") for p in tmp_path.iterdir()} == {"a.txt": "old"}


def test_an_interruption_leaves_no_file(tmp_path):
    with pytest.raises(KeyboardInterrupt), whole_file(tmp_path / "a.txt") as file:
        file.write("half")
        raise KeyboardInterrupt
    assert list(tmp_path.iterdir()) == []


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="this system has no named pipes in its folders")
def test_a_special_file_is_written_to_and_not_replaced(tmp_path):
    pipe = tmp_path / "pipe"
    os.mkfifo(pipe)
    reader = os.open(pipe, os.O_RDONLY | os.O_NONBLOCK)
    write_file(pipe, "text")
    assert (os.read(reader, 10), pipe.is_fifo()) == (b"text", True)
    os.close(reader)
