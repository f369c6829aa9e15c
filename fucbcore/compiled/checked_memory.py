"""The allocator of the checked mode, which knows every block and guards its end."""

import ctypes
import sys

import llvmlite.binding

_GUARD = b"\xa5" * 64
_blocks: dict[int, ctypes.Array[ctypes.c_char]] = {}
_faults: list[str] = []


def _report(fault: str) -> None:
    # Its caller is C, which takes no exception.
    print(f"FUCB_CHECKED: {fault}.", file=sys.stderr)
    _faults.append(fault)


def _retire(address: int) -> bytes:
    """Take a block out of use, and return what it held. Whatever still reads it finds NaN."""
    if address not in _blocks:
        if address:
            _report("a block was freed twice")
        return b""
    block = _blocks.pop(address)
    held = block.raw
    if not held.endswith(_GUARD):
        _report("a block was written past its end")
    ctypes.memset(block, 0xFF, len(block))
    return held[: -len(_GUARD)]


@ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_int64, ctypes.c_int64)
def _realloc(address: int, size: int) -> int:
    try:
        block = ctypes.create_string_buffer(b"\xff" * size + _GUARD, size + len(_GUARD))
    except MemoryError:
        return 0
    held = _retire(address)
    ctypes.memmove(block, held, min(len(held), size))
    _blocks[ctypes.addressof(block)] = block
    return ctypes.addressof(block)


@ctypes.CFUNCTYPE(None, ctypes.c_int64)
def _free(address: int) -> None:
    _retire(address)


def install() -> tuple[str, str]:
    """Register our `realloc` and `free`, and return the names by which compiled code finds them."""
    names = "fucb_realloc", "fucb_free"
    for name, function in zip(names, (_realloc, _free), strict=True):
        llvmlite.binding.add_symbol(name, ctypes.cast(function, ctypes.c_void_p).value)
    return names


def problems() -> list[str]:
    """Return the faults since the last call, and every leak.

    Call it when no simulation or allocator is alive.
    """
    found = [
        *_faults,
        *(f"a block of {len(b) - len(_GUARD)} bytes leaked" for b in _blocks.values()),
    ]
    _faults.clear()
    return found
