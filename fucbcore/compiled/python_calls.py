"""Calls between compiled code and plain Python, so that a formula can run under a debugger."""

import functools
import itertools
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import types

from fucbcore.compiled.cache import Helper
from fucbcore.compiled.memory import address_of, view
from fucbcore.compiled.numba_internals import cgutils

_WORD = ir.IntType(64)
_KEPT: list[Any] = []  # compiled code holds their addresses


class RecordView:
    """A record in a kernel's memory, whose fields Python can read and set."""

    def __init__(self, address: int, layout: Any) -> None:
        data = view(address, np.uint8, layout.size)
        record, fields = data.view(layout.dtype), {}
        for name, (kind, offset, *_) in layout.fields.items():
            is_record = isinstance(kind, types.Record)
            fields[name] = [RecordView(address + offset, kind)] if is_record else record[name]
        vars(self).update(_numba_type_=layout, _fields=fields, data=data)

    def __getattr__(self, name: str) -> Any:
        if name not in self._fields:
            raise AttributeError(f"{name!r} is not one of {', '.join(self._fields)}")
        return self._fields[name][0]

    def __setattr__(self, name: str, value: Any) -> None:
        getattr(self, name)
        self._fields[name][0] = value

    def __repr__(self) -> str:
        numbers = (name for name, held in self._fields.items() if np.isscalar(held[0]))
        return "(" + ", ".join(f"{name}={getattr(self, name)}" for name in numbers) + ")"


@functools.cache
def _records(layout: Any) -> Callable[[int], RecordView]:
    return functools.lru_cache(maxsize=1024)(lambda address: RecordView(address, layout))


@functools.cache
def _for_python(helper: Any, kinds: Any) -> Callable[..., Any]:
    compiled = numba.njit((kinds,))(lambda arguments: helper(*arguments))
    result = compiled.nopython_signatures[0].return_type
    if not isinstance(result, types.Record):
        return compiled
    find = numba.njit(lambda arguments: address_of(helper(*arguments)))
    return lambda arguments: _records(result)(find(arguments))  # numba would hand over a copy


def call_compiled(helper: Any, arguments: tuple[Any, ...]) -> Any:
    return _for_python(helper, numba.typeof(arguments))(arguments)


Helper.call_from_python = staticmethod(call_compiled)


def emit_call(context: Any, builder: Any, function: Callable[..., Any], objects: Any) -> Any:
    """Emit a call of a Python function, and return whether it raised.

    The GIL must be held. The call releases its references to `objects`.
    """
    _KEPT.append(function)
    api = context.get_python_api(builder)
    callee = context.add_dynamic_addr(builder, id(function), "a Python function")
    result = api.call_function_objargs(callee, objects)
    for used in (result, *objects):
        api.decref(used)
    return cgutils.is_null(builder, result)


def _to_words(context: Any, builder: Any, kind: Any, value: Any) -> Iterator[Any]:
    if isinstance(kind, types.BaseTuple):
        for part, held in zip(kind, cgutils.unpack_tuple(builder, value), strict=True):
            yield from _to_words(context, builder, part, held)
    elif isinstance(kind, types.Array):
        array = context.make_array(kind)(context, builder, value)
        yield from (builder.ptrtoint(array.data, _WORD), array.nitems)
    elif isinstance(kind, types.Record):
        yield builder.ptrtoint(value, _WORD)
    else:
        yield builder.bitcast(value, _WORD)


def _reader(kind: Any, places: Iterator[int]) -> Callable[[Any, Any], Any]:
    """Return the inverse of `_to_words`, which takes the words both as integers and as floats."""
    if isinstance(kind, types.BaseTuple):
        readers = [_reader(part, places) for part in kind]
        make = kind.instance_class._make if isinstance(kind, types.BaseNamedTuple) else list
        return lambda integers, floats: make([read(integers, floats) for read in readers])
    at = next(places)
    if isinstance(kind, types.Array):
        length = next(places)
        return lambda integers, floats: view(integers[at], np.float64, integers[length])
    if isinstance(kind, types.Record):
        record_at = _records(kind)
        return lambda integers, floats: record_at(integers[at])
    is_float = isinstance(kind, types.Float)
    return lambda integers, floats: floats[at] if is_float else integers[at]


def emit_callback(
    context: Any,
    builder: Any,
    function: Callable[..., Sequence[float]],
    kinds: Any,
    arguments: Any,
    results: int,
) -> list[Any]:
    """Call a Python function that gives `results` floats. Its exceptions come through."""
    words = list(_to_words(context, builder, kinds, arguments))
    size = max(len(words), results)
    room = cgutils.alloca_once(builder, _WORD, size)
    slots = [builder.gep(room, [_WORD(index)]) for index in range(size)]
    for word, slot in zip(words, slots, strict=False):
        builder.store(word, slot)

    @functools.cache
    def shared(address: int) -> tuple[Any, Any]:
        return view(address, np.int64, size).data, view(address, np.float64, size)

    read = _reader(kinds, itertools.count())

    def callback(address: int) -> None:
        integers, floats = shared(address)
        floats[:results] = function(*read(integers, floats))

    api = context.get_python_api(builder)
    gil = api.gil_ensure()
    address = api.long_from_longlong(builder.ptrtoint(room, _WORD))
    failed = emit_call(context, builder, callback, [address])
    api.gil_release(gil)
    with cgutils.if_unlikely(builder, failed):
        context.call_conv.return_exc(builder)
    return [builder.bitcast(builder.load(slot), ir.DoubleType()) for slot in slots[:results]]


def emit_handler(
    context: Any, builder: Any, status: Any, handle: Callable[[BaseException], None]
) -> None:
    """Hand a failed call's exception to a Python function, and leave with the one it raises."""
    api = context.get_python_api(builder)
    gil = api.gil_ensure()
    context.call_conv.raise_error(builder, api, status)
    parts = [cgutils.alloca_once(builder, api.pyobj) for _ in range(3)]
    signature = ir.FunctionType(ir.VoidType(), [part.type for part in parts])
    for name in ("PyErr_Fetch", "PyErr_NormalizeException"):
        builder.call(cgutils.get_or_insert_function(builder.module, signature, name), parts)
    kind, error, trace = (builder.load(part) for part in parts)
    api.decref(kind)
    api.decref(trace)
    emit_call(context, builder, handle, [error])
    api.gil_release(gil)
    context.call_conv.return_exc(builder)
