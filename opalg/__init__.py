"""An operator algebra for inverse problems in imaging.

Compose linear operators and functionals into an objective, and :func:`solve` minimizes it.
"""

from opalg import functionals, imaging, metrics, operators, psf, solvers
from opalg import io as io  # Not in __all__, where it would hide the standard library's io.
from opalg._kernels.threads import get_num_threads, set_num_threads
from opalg.functionals import *  # noqa: F403
from opalg.imaging import *  # noqa: F403
from opalg.operators import *  # noqa: F403
from opalg.solvers import *  # noqa: F403

__version__ = "0.1.0"

__all__ = ["get_num_threads", "metrics", "psf", "set_num_threads"]
__all__ += operators.__all__
__all__ += functionals.__all__
__all__ += solvers.__all__
__all__ += imaging.__all__
