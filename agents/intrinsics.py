"""The few machine-level operations that numba has no words for."""

from collections.abc import Callable
from typing import Any, cast

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from ..firmware.avr.emitter import PC_MASK
from ..firmware.avr.state import CPU, PROGRAM, offset

_BYTE, _INT32, _INT64 = ir.IntType(8), ir.IntType(32), ir.IntType(64)


def _pointer(builder: Any, base: Any, at: Any, pointee: Any) -> Any:
    """Point `at` bytes into a record."""
    at = _INT64(at) if isinstance(at, int) else at
    byte = builder.gep(builder.bitcast(base, _BYTE.as_pointer()), [at], inbounds=True)
    return builder.bitcast(byte, pointee.as_pointer())


def _data(context: Any, builder: Any, array_type: Any, array: Any) -> Any:
    return context.make_array(array_type)(context, builder, array).data


def _reader(bits: int) -> Callable[[Any, int], int]:
    def typed(typing_context: Any, array: Any, at: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            data = _data(context, builder, array, arguments[0])
            value = builder.load(_pointer(builder, data, arguments[1], ir.IntType(bits)), align=1)
            return value if bits == 64 else builder.zext(value, _INT64)

        return types.int64(array, types.int64), generate

    return cast(Callable[[Any, int], int], intrinsic(typed))


def _writer(bits: int) -> Callable[[Any, int, int], None]:
    def typed(typing_context: Any, array: Any, at: Any, value: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            data = _data(context, builder, array, arguments[0])
            narrow = arguments[2] if bits == 64 else builder.trunc(arguments[2], ir.IntType(bits))
            builder.store(narrow, _pointer(builder, data, arguments[1], narrow.type), align=1)
            return context.get_dummy_value()

        return types.none(array, types.int64, types.int64), generate

    return cast(Callable[[Any, int, int], None], intrinsic(typed))


# Little-endian integers at any offset in an array of bytes. Nothing checks the offset.
read16, read32, read64 = _reader(16), _reader(32), _reader(64)
write16, write32, write64 = _writer(16), _writer(32), _writer(64)


def _program_and_pc(builder: Any, cpu: Any) -> tuple[Any, Any]:
    program = builder.load(_pointer(builder, cpu, offset(CPU, "program"), _BYTE.as_pointer()))
    pc = builder.load(_pointer(builder, cpu, offset(CPU, "pc"), ir.IntType(16)))
    return program, builder.and_(builder.zext(pc, _INT64), _INT64(PC_MASK))


def _execute(typing_context: Any, cpu: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        program, pc = _program_and_pc(builder, arguments[0])
        code_type = ir.FunctionType(_INT32, [arguments[0].type, _INT64]).as_pointer()
        table = _pointer(builder, program, offset(PROGRAM, "code"), code_type)
        code = builder.load(builder.gep(table, [pc]))
        cycles = builder.load(_pointer(builder, arguments[0], offset(CPU, "cycles"), _INT64))
        return builder.zext(builder.call(code, [arguments[0], cycles]), _INT64)

    return types.int64(cpu), generate


def _ignores_second_argument(typing_context: Any, cpu: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        program, pc = _program_and_pc(builder, arguments[0])
        table = _pointer(builder, program, offset(PROGRAM, "ignores_second_argument"), _BYTE)
        return builder.zext(builder.load(builder.gep(table, [pc])), _INT64)

    return types.int64(cpu), generate


def _prefetch(typing_context: Any, record: Any, at: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        is_array = isinstance(record, types.Array)
        start = _data(context, builder, record, arguments[0]) if is_array else arguments[0]
        pointer = _pointer(builder, start, arguments[1], _BYTE)
        function_type = ir.FunctionType(ir.VoidType(), [pointer.type, _INT32, _INT32, _INT32])
        function = builder.module.declare_intrinsic("llvm.prefetch.p0", fnty=function_type)
        for_writing, keep_cached, data = _INT32(1), _INT32(3), _INT32(1)
        builder.call(function, [pointer, for_writing, keep_cached, data])
        return context.get_dummy_value()

    return types.none(record, types.int64), generate


# Run a CPU's native code from its `pc`, and return why it stopped.
execute = cast(Callable[[Any], int], intrinsic(_execute))
# Return 1 if the function at a CPU's `pc` is known never to read its second 16-bit argument.
ignores_second_argument = cast(Callable[[Any], int], intrinsic(_ignores_second_argument))
# Start loading the cache line at an offset in a record or an array.
prefetch = cast(Callable[[Any, int], None], intrinsic(_prefetch))
