"""Where a pickled `Interrupted` from the first release looks for its class."""

from survivpy.jobs.job import Interrupted

__all__ = ["Interrupted"]
