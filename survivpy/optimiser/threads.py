"""How many threads the linear algebra gets.

Idle BLAS threads spin while they wait. On a busy machine that makes a mid-sized fit ten times slower, and
on an idle one they gain nothing until the matrices are large.
"""

import contextlib
import functools
import sys
from typing import Any

from survivpy.optimiser.linalg import LARGE

_TOO_SMALL_TO_SHARE = 40
_TOO_FEW_TO_SHARE = 1_000  # outputs: with more, BLAS would share out the sums over them
_WORTH_SHARING = 1_500


def threads_for(variables: int, outputs: int = 0) -> contextlib.AbstractContextManager[Any]:
    shared = variables > _TOO_SMALL_TO_SHARE or outputs > _TOO_FEW_TO_SHARE
    return one_thread(variables) if shared and variables < _WORTH_SHARING else contextlib.nullcontext()


def one_thread(variables: int) -> contextlib.AbstractContextManager[Any]:
    if variables >= LARGE:
        import scipy.linalg  # noqa: F401 - it has a BLAS of its own, which can be limited only once loaded
    return _controller(len(sys.modules)).limit(limits=1)  # type: ignore[no-any-return]


@functools.lru_cache(1)
def _controller(modules: int) -> Any:
    """Finding the libraries takes a millisecond, and only an import can add to them."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()
