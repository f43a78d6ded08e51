"""Puts an object file's code into memory where it can run.

LLVM can load any. But its library takes 45 MB and a twentieth of a second, so the simple files of x86-64 Linux are
loaded here.
"""

import ctypes
import mmap
import struct
import sys
from collections.abc import Sequence
from contextlib import suppress
from functools import cache
from typing import Any, NamedTuple

_X86_64_OBJECT = b"\x7fELF\x02\x01", b"\x01\x00\x3e\x00"  # at the start of a file, and at byte 16
_BYTES, _SYMBOLS, _RELOCATIONS, _UNWINDING = 1, 2, 4, 0x70000001  # types of section
_WRITEABLE, _IN_MEMORY = 1, 2  # flags of one
_ABSOLUTE = 1  # R_X86_64_64
_owners: list[Any] = []  # of the code, whose address may be anywhere


class _Section(NamedTuple):
    name: int
    kind: int
    flags: int
    address: int
    start: int
    size: int
    link: int
    target: int
    alignment: int
    entry_size: int


def load(code: bytes, names: Sequence[str]) -> list[int]:
    """The addresses of some of its functions."""
    with suppress(LookupError, ValueError, AttributeError, OSError):  # it is not simple, or the system refuses
        if sys.platform == "linux" and (code[:6], code[16:20]) == _X86_64_OBJECT:
            return load_directly(code, names)
    return load_by_llvm(code, names)


def load_directly(code: bytes, names: Sequence[str]) -> list[int]:
    """For code and constants, in which every reference is a whole address."""
    table, count = struct.unpack_from("<Q12xH", code, 40)
    sections = [_Section(*each) for each in struct.iter_unpack("<IIQQQQIIQQ", code[table : table + 64 * count])]

    def content(section: _Section) -> bytes:
        return code[section.start : section.start + section.size]

    image, places = bytearray(), {}
    for number, section in enumerate(sections):
        if section.flags & _IN_MEMORY and section.kind != _UNWINDING:  # no exception passes through this code
            if section.kind != _BYTES or section.flags & _WRITEABLE:
                raise LookupError("the code has variables")
            image += bytes(-len(image) % max(section.alignment, 64))
            places[number] = len(image)
            image += content(section)
    memory = mmap.mmap(-1, len(image), access=mmap.ACCESS_COPY)
    base, library = ctypes.addressof(ctypes.c_char.from_buffer(memory)), _c_library()

    [listing] = (each for each in sections if each.kind == _SYMBOLS)
    words, symbols = content(sections[listing.link]), list(struct.iter_unpack("<I2xHQ8x", content(listing)))
    labels = [words[start : words.index(0, start)].decode() for start, _, _ in symbols]

    @cache
    def address_of(symbol: int) -> int:
        _, home, offset = symbols[symbol]
        if not home:
            return ctypes.cast(library[labels[symbol]], ctypes.c_void_p).value or 0
        return int(base + places[home] + offset)

    for section in sections:
        if section.kind == _RELOCATIONS and section.target in places:
            for offset, kind, symbol, addend in struct.iter_unpack("<QIIq", content(section)):
                if kind != _ABSOLUTE:
                    raise LookupError("the code has a relative reference")
                struct.pack_into("<Q", image, places[section.target] + offset, address_of(symbol) + addend)
    memory.write(image)
    if library.mprotect(ctypes.c_void_p(base), ctypes.c_size_t(len(image)), mmap.PROT_READ | mmap.PROT_EXEC):
        raise OSError("memory cannot be made executable")
    _owners.append(memory)
    return [address_of(labels.index(name)) for name in names]


def load_by_llvm(code: bytes, names: Sequence[str]) -> list[int]:
    """Each file has an engine of its own, as the names of its inner functions may recur in another."""
    from llvmlite import binding

    engine = binding.create_mcjit_compiler(binding.parse_assembly(""), _target().create_target_machine(jit=True))
    engine.add_object_file(binding.ObjectFileRef.from_data(code))
    engine.finalize_object()
    _owners.append(engine)
    if not all(addresses := [engine.get_function_address(name) for name in names]):
        raise RuntimeError("llvmlite could not load the code that it compiled")
    return addresses


@cache
def _c_library() -> Any:
    return ctypes.CDLL(None)


@cache
def _target() -> Any:
    from llvmlite import binding

    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    return binding.Target.from_triple(binding.get_process_triple())
