"""Eight numbers at a time, for the few loops that the compiler vectorises badly.

`Lanes` add, subtract, multiply and divide with each other and with floats. They exist
only inside kernels, and LLVM maps them to whatever registers the processor has.
"""

from __future__ import annotations

import math
import operator
from collections.abc import Callable
from functools import partial
from typing import Any, Protocol

from llvmlite import ir  # type: ignore[import-untyped]
from numba import extending, types
from numba.core import cgutils

from xmvfif._core.aliases import Array

_intrinsic: Any = extending.intrinsic  # Its annotations describe the definition.

WIDTH = 8
_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)
_INDICES = ir.VectorType(ir.IntType(32), WIDTH)


class Lanes(Protocol):
    """`WIDTH` float64 values."""

    def __add__(self, other: Lanes | float) -> Lanes: ...
    def __sub__(self, other: Lanes | float) -> Lanes: ...
    def __mul__(self, other: Lanes | float) -> Lanes: ...
    def __truediv__(self, other: Lanes | float) -> Lanes: ...


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__("Lanes")


_LANES = _LanesType()
extending.register_model(_LanesType)(
    lambda manager, kind: extending.models.PrimitiveModel(manager, kind, _VECTOR)
)


def _repeat(builder: Any, value: Any) -> Any:
    empty = ir.Constant(ir.VectorType(value.type, WIDTH), None)
    first = builder.insert_element(empty, value, ir.IntType(32)(0))
    return builder.shuffle_vector(first, empty, ir.Constant(_INDICES, None))


def _as_lanes(context: Any, builder: Any, value: Any, kind: Any) -> Any:
    if kind == _LANES:
        return value
    return _repeat(builder, context.cast(builder, value, kind, types.float64))


def _define(operation: Callable[..., Any], instruction: str) -> None:
    def result(left: Any, right: Any) -> Any:
        return _LANES if left == _LANES else None

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        right = _as_lanes(context, builder, values[1], signature.args[1])
        return getattr(builder, instruction)(values[0], right)

    extending.type_callable(operation)(lambda _: result)
    extending.lower_builtin(operation, _LanesType, types.Any)(emit)


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
_define(operator.truediv, "fdiv")


def _emitter(signature: Any, emit: Callable[..., Any]) -> Any:
    """Return an intrinsic's parts; ``emit`` takes the builder and the arguments."""
    return signature, lambda _, builder, __, values: emit(builder, *values)


def _access(signature: Any, emit: Callable[..., Any]) -> Any:
    """Do the same for (array, index, ...), which ``emit`` gets as an address."""
    kind = signature.args[0]
    if kind.layout != "C" or not isinstance(kind.dtype, types.Float):
        return None

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        data = context.make_array(kind)(context, builder, values[0]).data
        vector = ir.VectorType(data.type.pointee, WIDTH).as_pointer()
        address = builder.bitcast(builder.gep(data, [values[1]]), vector)
        return emit(builder, address, *values[2:])

    return signature, generate


def _read(builder: Any, address: Any) -> Any:
    loaded = builder.load(address, align=1)
    return loaded if loaded.type == _VECTOR else builder.fpext(loaded, _VECTOR)


def _write(builder: Any, address: Any, lanes: Any) -> None:
    kind = address.type.pointee
    builder.store(
        lanes if kind == _VECTOR else builder.fptrunc(lanes, kind), address, 1
    )


def _copy(builder: Any, target: Any, source: Any, count: Any) -> None:
    size = 8 if source.type.pointee == _VECTOR else 4
    cgutils.raw_memcpy(builder, target, source, count, size)


def _read_some(builder: Any, address: Any, count: Any) -> Any:
    spare = cgutils.alloca_once(builder, address.type.pointee)
    few = builder.icmp_signed("<", count, count.type(WIDTH))
    with builder.if_then(few, likely=False):
        _write(builder, spare, _VECTOR([math.nan] * WIDTH))
        _copy(builder, spare, address, count)
    return _read(builder, builder.select(few, spare, address))


def _write_some(builder: Any, address: Any, lanes: Any, count: Any) -> None:
    spare = cgutils.alloca_once(builder, address.type.pointee)
    few = builder.icmp_signed("<", count, count.type(WIDTH))
    _write(builder, builder.select(few, spare, address), lanes)
    with builder.if_then(few, likely=False):
        _copy(builder, address, spare, count)


def _add_up(builder: Any, lanes: Any) -> Any:
    for step in (4, 2, 1):
        partners = _INDICES([lane ^ step for lane in range(WIDTH)])
        lanes = builder.fadd(lanes, builder.shuffle_vector(lanes, lanes, partners))
    return builder.extract_element(lanes, ir.IntType(32)(0))


def _call(name: str, builder: Any, lanes: Any) -> Any:
    kind, name = ir.FunctionType(_VECTOR, [_VECTOR]), f"llvm.{name}.v{WIDTH}f64"
    return builder.call(
        cgutils.get_or_insert_function(builder.module, kind, name), [lanes]
    )


def _select(builder: Any, left: Any, right: Any, lanes: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", left, right), lanes, _VECTOR(None))


# Arrays are indexed as if flat, and nothing checks that the lanes are inside.
load: Callable[[Array, int], Lanes] = _intrinsic(
    lambda _, array, index: _access(_LANES(array, types.intp), _read)
)
store: Callable[[Array, int, Lanes], None] = _intrinsic(
    lambda _, array, index, lanes: _access(
        types.none(array, types.intp, _LANES), _write
    )
)
# These touch at most ``count`` values, 1 or more; the other lanes load as NaN.
load_some: Callable[[Array, int, int], Lanes] = _intrinsic(
    lambda _, array, index, count: _access(
        _LANES(array, types.intp, types.intp), _read_some
    )
)
store_some: Callable[[Array, int, Lanes, int], None] = _intrinsic(
    lambda _, array, index, lanes, count: _access(
        types.none(array, types.intp, _LANES, types.intp), _write_some
    )
)
spread: Callable[[float], Lanes] = _intrinsic(
    lambda _, value: _emitter(_LANES(types.float64), _repeat)
)
total: Callable[[Lanes], float] = _intrinsic(
    lambda _, lanes: _emitter(types.float64(_LANES), _add_up)
)
root: Callable[[Lanes], Lanes] = _intrinsic(
    lambda _, lanes: _emitter(_LANES(_LANES), partial(_call, "sqrt"))
)
magnitude: Callable[[Lanes], Lanes] = _intrinsic(
    lambda _, lanes: _emitter(_LANES(_LANES), partial(_call, "fabs"))
)
# ``lanes`` where ``left < right``, and 0 elsewhere.
where_less: Callable[[Lanes, Lanes, Lanes], Lanes] = _intrinsic(
    lambda _, left, right, lanes: _emitter(_LANES(_LANES, _LANES, _LANES), _select)
)
