"""Names for the kinds of array that are passed around."""

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]


Keys = NDArray[np.int64]
