import pytest

from survivpy.files.encounters import read_encounters
from survivpy.files.histories import Option, Reading
from survivpy.limits import Limits


@pytest.fixture
def read(tmp_path):
    """Reads text, bytes, an openpyxl workbook or a frame as a study's data."""

    def read(content, options="", paired=False, states=False):
        given = {key: Option(tuple(v.split(","))) for key, v in (o.split("=") for o in options.split())}
        frame = content if hasattr(content, "columns") else None
        if isinstance(content, str | bytes):
            (tmp_path / "data").write_bytes(content.encode() if isinstance(content, str) else content)
        elif frame is None:
            content.save(tmp_path / "data")
        if frame is None:
            given["FILE"] = Option(("data",))
        reading = Reading(given, paired=paired, states=states)
        return read_encounters(reading, tmp_path, Limits(), frame), reading

    return read
