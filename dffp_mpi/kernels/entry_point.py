"""The code by which Python calls a kernel. Numba's own would need Numba in every process that runs it."""

import ctypes
from typing import Any, cast

from llvmlite import binding as llvm
from llvmlite import ir
from numba.core import cgutils, types
from numba.np.arrayobj import populate_array
from numba.np.numpy_support import as_dtype

from dffp_mpi.kernels.machine_code import ENTRY, MachineCode, target_machine

_SCALAR = (types.Float, types.Integer, types.Boolean)
_POINTER, _SIZE, _INT = cgutils.voidptr_t, cgutils.intp_t, cgutils.int32_t
_HEAD = object.__basicsize__  # all objects have one, and it ends with their class
_CLASS = _HEAD - ctypes.sizeof(ctypes.c_void_p)
# NumPy's PyArrayObject, past the head.
_ARRAY = {
    "data": _POINTER,
    "ndim": _INT,
    "shape": _SIZE.as_pointer(),
    "strides": _SIZE.as_pointer(),
    "base": _POINTER,
    "dtype": _POINTER,
    "flags": _INT,
}
_C_ARRAY = 0x501  # NPY_ARRAY_CARRAY: contiguous, aligned and writable
_EQUAL = 2  # Py_EQ


def standalone_code(dispatcher: Any) -> MachineCode | None:
    """None for a kernel that needs Numba at run time."""
    (result,) = dispatcher.overloads.values()
    if not (_has_plain_types(result.signature) and _needs_only_libc(result.library)):
        return None
    entry = llvm.parse_assembly(str(_entry(result, f"{dispatcher.__name__} takes {result.signature.args}")))
    entry.verify()
    _, _, (body, _) = result.library.serialize_using_object_code()
    dtypes = [as_dtype(getattr(kind, "dtype", kind)).name for kind in result.signature.args]
    return MachineCode([body, target_machine().emit_object(entry)], dtypes)


def _has_plain_types(signature: Any) -> bool:
    returned = signature.return_type
    numbers = list(cast(Any, returned)) if isinstance(returned, types.BaseAnonymousTuple) else [returned]
    numbers += [kind.dtype if _is_c_array(kind) else kind for kind in signature.args]
    return all(isinstance(kind, _SCALAR) for kind in numbers[returned == types.none :])


def _is_c_array(kind: Any) -> bool:
    return isinstance(kind, types.Array) and kind.layout == "C" and kind.mutable


def _needs_only_libc(library: Any) -> bool:
    """An exception that it may raise is kept as a pickle, for Numba to unpack."""
    module, process = llvm.parse_assembly(library.get_llvm_str()), ctypes.CDLL(None)
    symbols = [*module.functions, *module.global_variables]
    foreign = [symbol.name for symbol in symbols if symbol.is_declaration and not symbol.name.startswith("llvm.")]
    can_raise = any("pickle" in symbol.name for symbol in module.global_variables)
    return not (can_raise or library.has_dynamic_globals) and all(hasattr(process, name) for name in foreign)


def _entry(result: Any, refusal: str) -> Any:
    """PyObject *entry(PyObject *dtypes, PyObject **arguments, Py_ssize_t count)"""
    context, kinds, returned = result.target_context, result.signature.args, result.signature.return_type
    module = ir.Module()
    module.triple = llvm.get_process_triple()
    function = ir.Function(module, ir.FunctionType(_POINTER, [_POINTER, _POINTER.as_pointer(), _SIZE]), ENTRY)
    builder = ir.IRBuilder(function.append_basic_block())
    python = context.get_python_api(builder)
    dtypes, arguments, count = function.args
    refused = function.append_basic_block()

    def require(value: Any, expected: int) -> None:
        passed = function.append_basic_block()
        builder.cbranch(builder.icmp_signed("==", value, value.type(expected)), passed, refused)
        builder.position_at_end(passed)

    def read(holder: Any, offset: int, kind: Any = _POINTER) -> Any:
        return builder.load(builder.bitcast(builder.gep(holder, [_SIZE(offset)]), kind.as_pointer()))

    def known(place: int) -> Any:
        return read(dtypes, tuple.__basicsize__ + place * tuple.__itemsize__)

    def unless_same(first: Any, second: Any) -> Any:
        """The usual arguments need no call into Python's library. On short rows such calls would dominate."""
        return builder.if_then(builder.icmp_unsigned("!=", first, second), likely=False)

    def require_true(name: str, *values: Any) -> None:
        prototype = ir.FunctionType(_INT, [value.type for value in values])
        require(builder.call(cgutils.get_or_insert_function(module, prototype, name), values), 1)

    def array(place: int, kind: Any, given: Any) -> Any:
        with unless_same(read(given, _CLASS), array_class := known(len(kinds))):
            require_true("PyObject_IsInstance", given, array_class)
        stored = read(given, _HEAD, ir.LiteralStructType(_ARRAY.values()))
        field = {name: builder.extract_value(stored, k) for k, name in enumerate(_ARRAY)}
        require(field["ndim"], kind.ndim)
        require(builder.and_(field["flags"], _INT(_C_ARRAY)), _C_ARRAY)
        with unless_same(field["dtype"], dtype := known(place)):
            require_true("PyObject_RichCompareBool", field["dtype"], dtype, _INT(_EQUAL))
        shape, strides = (
            [builder.load(builder.gep(field[name], [_SIZE(axis)])) for axis in range(kind.ndim)]
            for name in ("shape", "strides")
        )
        native = context.make_array(kind)(context, builder)
        data = builder.bitcast(field["data"], native.data.type)
        populate_array(native, data, shape, strides, as_dtype(kind.dtype).itemsize, meminfo=None)
        return native._getvalue()

    def converted(kind: Any, given: Any) -> Any:
        native = python.to_native_value(kind, given)
        require(native.is_error, 0)
        return native.value

    def number(kind: Any, given: Any) -> Any:
        if kind != types.float64:
            return converted(kind, given)
        value = cgutils.alloca_once(builder, ir.DoubleType())
        is_float = builder.icmp_unsigned("==", read(given, _CLASS), known(len(kinds) + 1))
        with builder.if_else(is_float, likely=True) as (usual, other):
            with usual:
                builder.store(read(given, _HEAD, ir.DoubleType()), value)
            with other:
                builder.store(converted(kind, given), value)
        return builder.load(value)

    with builder.goto_block(refused):  # the symbol PyExc_TypeError means another thing once Numba is imported
        python.err_set_string(known(len(kinds) + 2), refusal)
        builder.ret(_POINTER(None))
    require(count, len(kinds))
    values = []
    for place, kind in enumerate(kinds):
        given = builder.load(builder.gep(arguments, [_SIZE(place)]))
        values.append(array(place, kind, given) if _is_c_array(kind) else number(kind, given))
    body = context.declare_function(module, result.fndesc)
    _, value = context.call_conv.call_function(builder, body, returned, kinds, values)
    builder.ret(python.from_native_value(returned, value, None))
    return module
