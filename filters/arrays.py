"""Names for the array types that the whole project passes around."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Codes = NDArray[np.uint8]
Bits = NDArray[np.uint16]
Bools = NDArray[np.bool_]
