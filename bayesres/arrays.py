"""Names for the array types used throughout."""

from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.int64]
Flags: TypeAlias = NDArray[np.bool_]

#: A number, a NumPy array or a PyTensor variable: formulas are written once for all three.
Tensor: TypeAlias = Any

#: Posterior draws by parameter name. The first axis runs over draws, chain after chain.
Draws: TypeAlias = Mapping[str, Floats]
