"""Keep BLAS to one thread, where it is called many times on matrices of a middling size.

Its threads wait for each other by spinning. On a machine whose cores are busy, that makes a
factorisation of a few hundred rows ten times slower.
"""

import functools
from contextlib import AbstractContextManager
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from threadpoolctl import ThreadpoolController


@functools.cache
def _controller() -> "ThreadpoolController":
    # The controller sees only the libraries that are loaded, and SciPy has a BLAS of its own.
    import scipy.linalg  # noqa: F401
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def one_blas_thread() -> AbstractContextManager[object]:
    limiter: AbstractContextManager[object] = _controller().limit(limits=1, user_api="blas")
    return limiter
