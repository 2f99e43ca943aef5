"""A pytest plugin that makes `longdouble` float64, as it is on Apple silicon and Windows: `-p narrow_longdouble`."""

import numpy as np
import scipy.linalg
import scipy.sparse.linalg
import scipy.special  # noqa: F401  (scipy is to keep the real type)

np.longdouble = np.float64
