"""From what a caller puts in a case to the few kinds of object that the native module takes."""

import inspect
import numbers
import os
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .errors import FieldError, InputError

Reals = NDArray[np.float64]

# No case has keys this deep, so anything deeper holds itself.
DEEPEST = 16
# Under these keys an array of two axes is a list of points or directions, and no image.
LISTS_OF_ROWS = ("probes", "axes")


def reals(values: ArrayLike, name: str, error: type[InputError] = InputError) -> Reals:
    """A contiguous array of doubles. NumPy's own conversion would drop imaginary parts, and read text."""
    if np.ma.is_masked(values):
        raise error(f"{name} must not be masked; `filled` gives the hidden entries a value")
    try:
        array = np.asarray(values)
    except ValueError as cause:
        raise error(f"{name} must be an array of real numbers: {cause}") from None
    if array.dtype.kind not in "biuf":
        raise error(f"{name} must be real numbers, and not of type {array.dtype}")
    return np.asarray(array, np.float64, order="C") if array.flags.aligned else array.astype(np.float64, order="C")


class Image:
    """An array as a field, indexed [x, y, z] or [x, y].

    A bare array in a case is the same with these defaults: voxels of equal size that fill the mesh's box. With
    "linear", the entries are equally spaced points from one side of the box to the other.
    """

    def __init__(
        self,
        values: ArrayLike,
        lower: ArrayLike | None = None,
        upper: ArrayLike | None = None,
        interpolation: Literal["nearest", "linear"] = "nearest",
    ) -> None:
        if interpolation not in ("nearest", "linear"):
            raise InputError(f'`interpolation` is "{interpolation}", and must be one of "nearest", "linear"')
        self.values = reals(values, "an image's entries")
        self.lower, self.upper = (None if c is None else reals(c, "a corner").ravel().tolist() for c in (lower, upper))
        self.interpolation = interpolation


class Function:
    """A callable of x, y and z, or of those and t. A `t` with a default gets the time only in a case that has one."""

    def __init__(self, function: Callable[..., ArrayLike], key: str) -> None:
        self.function, self.key = function, key
        try:
            # `numpy.vectorize` hides the parameters of its function.
            parameters = list(inspect.signature(getattr(function, "pyfunc", function)).parameters.values())
        except (TypeError, ValueError):
            parameters = []
        fourth = [p for p in parameters if p.kind in (p.POSITIONAL_ONLY, p.POSITIONAL_OR_KEYWORD)][3:4]
        self.needs_time = any(p.default is p.empty for p in fourth)
        self.takes_time = any(p.name in ("t", "time") for p in fourth)

    def evaluate(self, x: Reals, y: Reals, z: Reals, time: float | None) -> Reals:
        given = self.function(x, y, z) if time is None else self.function(x, y, z, time)
        values = reals(given, f"what the callable `{self.key}` returns", FieldError)
        if values.shape not in ((), x.shape):
            raise FieldError(
                f"the callable `{self.key}` returns the shape {values.shape} for {len(x)} points, and must give one value "
                "for each. A vector is a list of callables"
            )
        return values if values.shape else np.full(x.shape, values)


def plain(value: Any, key: str, depth: int = 0) -> Any:
    """The `value` under a dotted `key`, in terms of dicts, lists, numbers, text, images and functions."""
    if depth > DEEPEST:
        raise InputError(f"`{key}` is nested too deeply")
    if isinstance(value, (str, Image)):
        return value
    if isinstance(value, (bool, np.bool_)):
        return bool(value)
    if isinstance(value, numbers.Integral) and abs(int(value)) < 2**63:
        return int(value)
    if isinstance(value, numbers.Real):
        try:
            return float(value)
        except OverflowError:
            raise InputError(f"`{key}` is too large a number") from None
    if isinstance(value, os.PathLike):
        return os.fsdecode(value)
    if isinstance(value, Mapping):
        return table(value, key, depth)
    if isinstance(value, np.ndarray):
        return rows_or_image(value, key) if value.ndim > 1 else plain(value.tolist(), key, depth + 1)
    if isinstance(value, Sequence) and not isinstance(value, bytes):
        return [plain(item, f"{key}.{index}", depth + 1) for index, item in enumerate(value)]
    if callable(value):
        return Function(value, key)
    raise InputError(f"`{key}` is of type {type(value).__name__}, which a case cannot hold")


def table(entries: Mapping[Any, Any], key: str, depth: int) -> Any:
    """Keys whose value is None are left out."""
    prefix = f"{key}." if key else ""
    return {str(name): plain(v, f"{prefix}{name}", depth + 1) for name, v in entries.items() if v is not None}


def rows_or_image(array: NDArray[Any], key: str) -> Any:
    """An array of several axes. As a coefficient, a small square one may also be a tensor."""
    name, values = key.rpartition(".")[2], reals(array, f"the entries of `{key}`")
    is_square = name == "coefficient" and values.shape in ((2, 2), (3, 3)) and np.isfinite(values).all()
    # A rotated tensor has its zeros and its symmetry only up to rounding.
    noise = 1e-12 * np.abs(values).max() if is_square else 0
    is_tensor = is_square and np.abs(values - values.T).max() <= noise and np.linalg.eigvalsh(values)[0] > 0
    if is_tensor and values.min() > noise:
        raise InputError(f"`{key}` could be a tensor or an image: write `array.tolist()` or `octoform.Image(array)`")
    return values.tolist() if is_tensor or name in LISTS_OF_ROWS else Image(values)
