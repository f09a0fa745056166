"""Reverse-mode differentiation of NumPy code, on a tape of scalar operations.

A function is run once on :class:`Traced` arrays, which record what is done to them. One Numba
kernel, kept on disk, then replays any tape (Griewank and Walther, 2008). On a triangle that is as
fast as PyTensor's code for the model, which takes half a minute to compile. Anything that cannot be
recorded, such as a branch on a parameter's value, raises TypeError or AttributeError.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numba
import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin
from scipy import special

from bayesres.arrays import Floats, Ints
from bayesres.distributions.power_pareto import logit_level

(_ADD, _SUBTRACT, _MULTIPLY, _DIVIDE, _POWER, _MAXIMUM, _LESS, _IF) = range(8)
(_EXP, _EXPM1, _LOG, _LOG1P, _SQRT, _ABS, _FLOOR, _EXPIT, _GAMMALN, _LOGIT_LEVEL) = range(8, 18)
_TAN = 18
_CODES: dict[Any, int] = {
    np.add: _ADD,
    np.subtract: _SUBTRACT,
    np.multiply: _MULTIPLY,
    np.divide: _DIVIDE,
    np.power: _POWER,
    np.maximum: _MAXIMUM,
    np.less: _LESS,
    np.exp: _EXP,
    np.expm1: _EXPM1,
    np.log: _LOG,
    np.log1p: _LOG1P,
    np.sqrt: _SQRT,
    np.absolute: _ABS,
    np.floor: _FLOOR,
    np.tan: _TAN,
    special.expit: _EXPIT,
    special.gammaln: _GAMMALN,
    logit_level: _LOGIT_LEVEL,
}
_COMPOSED: dict[Any, Callable[..., Any]] = {
    np.negative: lambda x: 0.0 - x,
    np.minimum: lambda x, y: -np.maximum(-x, -y),
    np.greater: lambda x, y: np.less(y, x),
    np.less_equal: lambda x, y: 1.0 - np.less(y, x),
    np.greater_equal: lambda x, y: 1.0 - np.less(x, y),
    np.matmul: lambda x, y: (x * y).sum(axis=-1) if y.ndim == 1 else _product(x, y),
    special.log_expit: lambda x: np.minimum(x, 0.0) - np.log1p(np.exp(-abs(x))),
}
# The slots of the constants 0 and 1.
_ZERO, _ONE = -1, -2
# A long tape leaves the processor's cache, and compiled loops are then faster.
_MAX_LENGTH = 200_000


class Tape:
    """A scalar function of a vector, recorded once, with its gradient.

    ``function`` takes an array of one row, and gives an array of one element.
    """

    def __init__(self, function: Callable[[Any], Any], size: int) -> None:
        # The inputs and the operations have slots from 0 up, and the constants from -1 down.
        self._constants, self._size = {0.0: _ZERO, 1.0: _ONE}, size
        self._operations: dict[tuple[int, ...], int] = {}
        with np.errstate(all="ignore"):
            result = self.slots(function(Traced(self, np.arange(size)[None]))).item()
        if result < size:
            raise TypeError("the function does nothing with its argument")
        needed, kept = {result}, []
        for (code, *operands), slot in reversed(self._operations.items()):
            if slot in needed:
                needed.update(operands)
                kept.append((slot, code, *operands))
        slots, codes, left, right = np.array(kept[::-1]).T
        # In memory come the constants, the inputs, and then the results of the kept operations.
        constants, self._first = list(self._constants)[::-1], len(self._constants)
        order = np.r_[np.arange(-self._first, size), slots]
        self._program = order.searchsorted([left, right]).astype(np.uint32), codes.astype(np.uint8)
        self._memory = np.zeros((4, len(order)))
        self._memory[0, : len(constants)] = constants

    def __call__(self, point: Floats, /) -> tuple[float, Floats]:
        """The function's value and gradient."""
        value: tuple[float, Floats] = _replay(point, self._first, *self._program, self._memory)
        return value

    def slots(self, values: Any) -> Ints:
        """Where the tape holds each element of an array."""
        if isinstance(values, Traced):
            return values.slots
        distinct, index = np.unique(np.asarray(values, dtype=float), return_inverse=True)
        known = self._constants
        found = [known.setdefault(x, -len(known) - 1) for x in distinct.tolist()]
        return np.array(found, dtype=np.int64)[index].reshape(np.shape(values))

    def apply(self, function: Any, *operands: Any) -> "Traced":
        """Record an elementwise function of one or two arrays."""
        code = _CODES.get(function, function)
        left, right = np.broadcast_arrays(self.slots(operands[0]), self.slots(operands[-1]))
        # Adding zero and multiplying by one need no operation, nor does a repeated one.
        identity = {_ADD: _ZERO, _MULTIPLY: _ONE}.get(code)
        result, needed = np.where(left == identity, right, left), left != identity
        needed &= right != identity
        known = self._operations
        pairs = zip(left[needed].tolist(), right[needed].tolist(), strict=True)
        result[needed] = [known.setdefault((code, *x), self._size + len(known)) for x in pairs]
        if len(known) > _MAX_LENGTH:
            raise TypeError("the tape is too long")
        return Traced(self, result)


class Traced(NDArrayOperatorsMixin):
    """An array of positions on a tape, which acts as the array of their values."""

    def __init__(self, tape: Tape, slots: Any) -> None:
        self.tape, self.slots = tape, np.asarray(slots)
        self.shape, self.ndim, self.size = self.slots.shape, self.slots.ndim, self.slots.size

    def __array_ufunc__(self, ufunc: Any, method: str, *given: Any, **options: Any) -> Any:
        # `x += y` gives a new array, which is what the name x is then bound to.
        if method != "__call__" or options.keys() - {"out"}:
            return NotImplemented
        if ufunc is np.power and isinstance(given[1], int | float) and given[1] in (2, -2, 0.5):
            x, power = given
            return np.sqrt(x) if power == 0.5 else x * x if power == 2 else 1 / (x * x)
        if ufunc in _COMPOSED:
            return _COMPOSED[ufunc](*given)
        return self.tape.apply(ufunc, *given) if ufunc in _CODES else NotImplemented

    def __array_function__(self, function: Any, _: Any, given: Any, options: Any) -> Any:
        tape = self.tape
        if function is np.where:
            chosen, first, second = given
            if isinstance(chosen, Traced):
                return tape.apply(_IF, chosen, first) + tape.apply(_IF, 1.0 - chosen, second)
            return Traced(tape, np.where(chosen, tape.slots(first), tape.slots(second)))
        if function is np.concatenate:
            return Traced(tape, function([*map(tape.slots, given[0])], *given[1:], **options))
        if function is np.broadcast_to:
            return Traced(tape, function(self.slots, *given[1:]))
        if function in (np.shape, np.ndim):
            return function(self.slots)
        return self.cumsum(*given[1:], **options) if function is np.cumsum else NotImplemented

    def __array__(self, *_: Any, **__: Any) -> Any:
        raise TypeError("a traced array has no values")

    __bool__ = __array__

    def __len__(self) -> int:
        return len(self.slots)

    def __getitem__(self, index: Any) -> "Traced":
        return Traced(self.tape, self.slots[index])

    def reshape(self, *shape: Any) -> "Traced":
        """As for NumPy."""
        return Traced(self.tape, self.slots.reshape(*shape))

    def take(self, positions: Any, axis: int) -> "Traced":
        """As for NumPy."""
        return Traced(self.tape, self.slots.take(positions, axis))

    def cumsum(self, axis: int) -> "Traced":
        """As for NumPy."""
        slots = np.moveaxis(self.slots, axis, 0).copy()
        for k in range(1, len(slots)):
            slots[k] = (Traced(self.tape, slots[k - 1]) + Traced(self.tape, slots[k])).slots
        return Traced(self.tape, np.moveaxis(slots, 0, axis))

    def sum(self, axis: int, keepdims: bool = False) -> "Traced":
        """As for NumPy."""
        return self._reduced(np.add, axis, keepdims)

    def max(self, axis: int, keepdims: bool = False) -> "Traced":
        """As for NumPy."""
        return self._reduced(np.maximum, axis, keepdims)

    def mean(self, axis: int, keepdims: bool = False) -> Any:
        """As for NumPy."""
        return self.sum(axis, keepdims) / self.shape[axis]

    def _reduced(self, function: Any, axis: int, keepdims: bool) -> "Traced":
        slots = np.moveaxis(self.slots, axis, 0)
        slots = slots if len(slots) else np.full((1, *slots.shape[1:]), _ZERO)
        while half := len(slots) // 2:
            pairs = map(partial(Traced, self.tape), (slots[:half], slots[half : 2 * half]))
            slots = np.concatenate([function(*pairs).slots, slots[2 * half :]])
        return Traced(self.tape, np.moveaxis(slots, 0, axis) if keepdims else slots[0])


def _product(x: Any, y: Any) -> Any:
    return (x[..., None] * y).sum(axis=-2) if y.ndim == 2 else NotImplemented


def plain_digamma(x: Any, log: Callable[[Any], Any] = np.log) -> Any:
    """The digamma function of a positive number, to eight digits: ample for a gradient."""
    far = x + 4.0
    square = 1.0 / (far * far)
    series = square * (1 / 12 - square * (1 / 120 - square * (1 / 252 - square / 240)))
    return log(far) - 0.5 / far - series - (1 / x + 1 / (x + 1) + 1 / (x + 2) + 1 / (x + 3))


_digamma, _logit_level = (numba.njit(x, error_model="numpy") for x in (plain_digamma, logit_level))


@numba.njit(cache=True, error_model="numpy")  # type: ignore[untyped-decorator]
def _replay(point: Any, first: int, operands: Any, codes: Any, memory: Any) -> Any:
    """Each operation's value and partial derivatives, then the adjoints from the last back."""
    values, adjoints, by_left, by_right = memory[0], memory[1], memory[2], memory[3]
    left, right, start = operands[0], operands[1], first + len(point)
    for k in range(len(point)):
        values[first + k] = point[k]
    results = values[start:]
    for k in range(len(codes)):
        code, x, y = codes[k], values[left[k]], values[right[k]]
        dy = 0.0
        if code == _ADD:
            z, dx, dy = x + y, 1.0, 1.0
        elif code == _SUBTRACT:
            z, dx, dy = x - y, 1.0, -1.0
        elif code == _MULTIPLY:
            z, dx, dy = x * y, y, x
        elif code == _DIVIDE:
            dx = 1 / y
            z, dy = x * dx, -x * dx * dx
        elif code == _POWER:
            z = x**y
            dx, dy = y * z / x, z * math.log(abs(x))
        elif code == _MAXIMUM:
            z, dx, dy = y if x < y else x, 1.0 - (x < y), 1.0 * (x < y)
        elif code == _LESS:
            z, dx = 1.0 * (x < y), 0.0
        elif code == _IF:
            z, dx, dy = y if x else 0.0, 0.0, 1.0 * (x != 0)
        elif code == _EXP:
            z = dx = math.exp(x)
        elif code == _EXPM1:
            z = math.expm1(x)
            dx = z + 1
        elif code == _LOG:
            z, dx = math.log(x), 1 / x
        elif code == _LOG1P:
            z, dx = math.log1p(x), 1 / (1 + x)
        elif code == _SQRT:
            z = math.sqrt(x)
            dx = 0.5 / z
        elif code == _ABS:
            z, dx = abs(x), math.copysign(1.0, x)
        elif code == _TAN:
            z = math.tan(x)
            dx = 1 + z * z
        elif code == _FLOOR:
            z, dx = np.floor(x), 0.0
        elif code == _EXPIT:
            z = 1 / (1 + math.exp(-x))
            dx = z * (1 - z)
        elif code == _GAMMALN:
            z, dx = math.lgamma(x), _digamma(x, np.log)
        else:
            z = _logit_level(x, y)
            dx = 1 / (1 + (y - 1) / (1 + math.exp(-z)))
            dy = -dx * np.logaddexp(0.0, z)
        results[k], by_left[k], by_right[k] = z, dx, dy
    adjoints[:] = 0.0
    adjoints[-1] = 1.0
    own = adjoints[start:]
    for back in range(len(codes)):
        at = np.uint64(len(codes) - 1 - back)  # Unsigned, to spare the check for a negative index.
        adjoint = own[at]
        # An unused branch may have derivatives that are not finite.
        if adjoint != 0:
            adjoints[left[at]] += adjoint * by_left[at]
            adjoints[right[at]] += adjoint * by_right[at]
    return values[-1], adjoints[first:start].copy()
