"""Names for the array types used throughout, and two operations on arrays of data."""

import math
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

#: Arrays of data by name.
Data: TypeAlias = Mapping[str, NDArray[Any]]

#: Parameters or data by name, as a declaration sees them: NumPy arrays or PyTensor variables.
Values: TypeAlias = Mapping[str, Tensor]


def rounded(values: Any) -> Floats:
    """Round unit-free data, so that a change of currency unit leaves every draw as it was.

    NUTS turns a difference in the last bit into a different chain.
    """
    return np.asarray(np.round(values, 9) + 0.0, dtype=float)


def distinct(*columns: NDArray[Any]) -> tuple[Ints, Ints]:
    """The position of one example of each distinct row, and each row's number among them."""
    import pandas as pd

    group = np.zeros(len(columns[0]), dtype=np.int64)
    for block in columns:
        for column in block.reshape(len(block), math.prod(block.shape[1:])).T:
            codes, values = pd.factorize(column, use_na_sentinel=False)
            group = pd.factorize(group * len(values) + codes)[0]
    example = np.zeros(group.max(initial=-1) + 1, dtype=np.int64)
    example[group] = np.arange(len(group))
    return example, group
