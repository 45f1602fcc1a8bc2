"""Studies: each reads a data file and writes an ordinary model in the job language.

They may use `language` and `files`, but nothing of the engine.
"""

from survivpy.files.histories import Option
from survivpy.studies.catalogue import Request, WrittenStudy, write_study

__all__ = ["Option", "Request", "WrittenStudy", "write_study"]
