"""Records for compiled code, declared as classes so that a reader and mypy know their fields."""

import functools
from collections.abc import Mapping
from typing import Any, ClassVar, TypeVar, get_args

import numba
import numpy as np
from numba.extending import typeof_impl
from numpy.ctypeslib import as_ctypes_type
from numpy.typing import NDArray

from fucbcore.base.arrays import Array
from fucbcore.compiled.cache import inline, makes_arrays
from fucbcore.compiled.memory import CACHE_LINE, WORD, array_at


class _StructType(type):
    pass


def _field_type(annotation: Any) -> np.dtype:
    if isinstance(annotation, _StructType):
        return vars(annotation)["dtype"]
    return np.dtype(get_args(annotation)[1:] or annotation)


class Struct(metaclass=_StructType):
    """The base of a record's class, whose annotations are the record's fields.

    A field is a `float`, an `int`, a struct, or an array: `Annotated[Array, "f8", length]`.
    `aliases` keeps the names that released plug-ins use. Each leads to a field by its path.
    """

    dtype: ClassVar[np.dtype]
    layout: ClassVar[Any]

    def __init_subclass__(cls, aliases: Mapping[str, str] | None = None) -> None:
        own = np.dtype([(k, _field_type(v)) for k, v in cls.__annotations__.items()], align=True)
        fields: Any = dict(own.fields or {})
        for alias, path in (aliases or {}).items():
            kind, offset = own, 0
            for name in path.split("."):
                kind, inner = dict(kind.fields or ())[name][:2]
                offset += inner
            fields[alias] = kind, offset
        cls.dtype = np.dtype(fields, align=True)
        cls.layout = numba.from_dtype(cls.dtype)


typeof_impl.register(_StructType, lambda struct, context: numba.types.TypeRef(struct.layout))
S = TypeVar("S", bound=Struct)


def zeros(struct: type[Struct], count: int) -> NDArray[Any]:
    """Return an array of zeroed records that starts on a cache line."""
    padded = np.zeros(count * struct.dtype.itemsize + CACHE_LINE, dtype=np.uint8)
    return np.ndarray(count, struct.dtype, padded, offset=-padded.ctypes.data % CACHE_LINE)


def array_of(struct: type[Struct]) -> Any:
    """Return numba's type for the arrays that `zeros` makes."""
    return struct.layout[::1]


@functools.cache
def _python_type(struct: Any) -> Any:
    """Return a ctypes class for a struct, since NumPy's records are slow to read and to pass."""
    for_numba = {"_numba_type_": struct.layout, "data": property(memoryview)}
    kind = type(struct.__name__, (as_ctypes_type(struct.dtype),), for_numba)
    typeof_impl.register(kind, lambda record, context: struct.layout)
    return kind


def new(struct: type[S], **fields: Any) -> S:
    """Return one record with these fields set, and zeros in the others."""
    record = zeros(struct, 1)
    for name, value in fields.items():
        record[name] = value
    return _python_type(struct).from_buffer(record.view(np.uint8))


class Constants:
    """Named numbers as a record, which formulas read as `p.name`, or `constant_array(p.name)`."""

    def __init__(self, values: Mapping[str, float | Array]) -> None:
        # An array is given as its address. The word before that has its length, or -1 if its
        # items are not floats.
        self._arrays = {
            name: np.frombuffer(
                np.int64(value.size if value.dtype == float else -1).tobytes() + value.tobytes("A"),
                np.uint8,
            ).copy()
            for name, value in values.items()
            if isinstance(value, np.ndarray)
        }
        reals = {name: value for name, value in values.items() if name not in self._arrays}
        # The last field keeps numba from taking one layout for an extension of another.
        integers = [*self._arrays, "end_of_constants"]
        fields = [(name, "f8") for name in reals] + [(name, "i8") for name in integers]
        row = (*reals.values(), *(held.ctypes.data + WORD for held in self._arrays.values()), 0)
        struct = np.array([row], dtype=np.dtype(fields, align=True))
        self.record, self.layout = struct[0], numba.from_dtype(struct.dtype)
        self.address: int = struct.ctypes.data


@inline
@makes_arrays
def constant_array(field: int) -> Array:
    """Return an array of floats from among a formula's constants, flattened."""
    return array_at(field, array_at(field - WORD, 1, np.int64)[0], np.float64)
