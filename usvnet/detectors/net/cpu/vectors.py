"""Short float32 vectors for numba, which LLVM maps to whatever registers the processor has.

numba vectorises simple loops by itself, but keeps no sums in registers across one, as a matrix product or an FFT must.
Nothing here checks its indices, and an array's last axis must be contiguous.
"""

import operator
from collections.abc import Iterable
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.extending import models, overload, register_model

# Its type hints count the typing context among the arguments that a caller gives.
intrinsic: Any = extending.intrinsic

LANES = 8
_INDEX, _REGISTER = ir.IntType(32), ir.VectorType(ir.FloatType(), LANES)


class _Vector(types.Type):
    """Several registers, kept apart because LLVM handles only powers of two well."""

    def __init__(self, n_registers: int) -> None:
        self.registers, self.llvm = range(n_registers), ir.ArrayType(_REGISTER, n_registers)
        super().__init__(f"vector{n_registers * LANES}")


@register_model(_Vector)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Vector) -> None:
        super().__init__(manager, kind, kind.llvm)


def _pointer(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    """To the element that the first two arguments, an array and a tuple, name."""
    kind, index = signature.args[:2]
    parts = zip(cgutils.unpack_tuple(builder, values[1]), index, strict=True)
    *leading, last = (context.cast(builder, value, own, types.intp) for value, own in parts)
    array = context.make_array(kind)(context, builder, values[0])
    return builder.gep(cgutils.get_item_pointer(context, builder, kind, array, [*leading, last.type(0)]), [last])


def _places(builder: Any, pointer: Any, kind: _Vector) -> list[Any]:
    return [
        builder.bitcast(builder.gep(pointer, [_INDEX(LANES * at)]), _REGISTER.as_pointer()) for at in kind.registers
    ]


def _in_every_lane(builder: Any, number: Any, kind: _Vector) -> Any:
    first = builder.insert_element(_REGISTER(ir.Undefined), number, _INDEX(0))
    register = builder.shuffle_vector(first, first, ir.VectorType(_INDEX, LANES)(None))
    return cgutils.pack_array(builder, [register] * len(kind.registers))


def _side_by_side(builder: Any, vectors: Any) -> Iterable[tuple[Any, ...]]:
    return zip(*(cgutils.unpack_tuple(builder, vector) for vector in vectors), strict=True)


@intrinsic(prefer_literal=True)
def zeros(_typing: Any, lanes: Any) -> Any:
    kind = _Vector(lanes.literal_value // LANES)
    return kind(lanes), lambda *_: kind.llvm(None)


@intrinsic
def filled(_typing: Any, number: Any, like: Any) -> Any:
    def build(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        return _in_every_lane(builder, context.cast(builder, values[0], number, types.float32), like)

    return like(number, like), build


@intrinsic
def load(_typing: Any, array: Any, index: Any, like: Any) -> Any:
    """The elements from `index` on."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        places = _places(builder, _pointer(context, builder, signature, values), like)
        return cgutils.pack_array(builder, [builder.load(place, align=4) for place in places])

    return like(array, index, like), build


@intrinsic
def spread(_typing: Any, array: Any, index: Any, like: Any) -> Any:
    """One element in every lane."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _in_every_lane(builder, builder.load(_pointer(context, builder, signature, values)), like)

    return like(array, index, like), build


@intrinsic
def store(_typing: Any, array: Any, index: Any, vector: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, values: Any) -> None:
        places = _places(builder, _pointer(context, builder, signature, values), vector)
        for place, register in zip(places, cgutils.unpack_tuple(builder, values[2]), strict=True):
            builder.store(register, place, align=4)

    return types.void(array, index, vector), build


@intrinsic
def prefetch(_typing: Any, array: Any, index: Any) -> Any:
    """Begin to bring an element into the cache. It may lie outside the array."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> None:
        place = builder.bitcast(_pointer(context, builder, signature, values), cgutils.voidptr_t)
        kind = ir.FunctionType(ir.VoidType(), [place.type, _INDEX, _INDEX, _INDEX])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [place, _INDEX(0), _INDEX(2), _INDEX(1)])

    return types.void(array, index), build


@intrinsic
def transpose(_typing: Any, source: Any, read: Any, target: Any, written: Any) -> Any:
    """Copy a square of LANES by LANES between two-dimensional arrays, with its rows turned into columns."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> None:
        def places(side: slice) -> list[Any]:
            corner = _pointer(context, builder, types.void(*signature.args[side]), values[side])
            array = context.make_array(signature.args[side][0])(context, builder, values[side][0])
            stride = builder.extract_value(array.strides, 0)
            steps = (builder.mul(stride, stride.type(row)) for row in range(LANES))
            return [cgutils.pointer_add(builder, corner, step, _REGISTER.as_pointer()) for step in steps]

        rows = [builder.load(place, align=4) for place in places(slice(2))]
        for bit in (1, 2, 4):
            # Swapping one bit between the row's number and the lane's, three times over.
            low = [lane - bit + LANES if lane & bit else lane for lane in range(LANES)]
            masks = [ir.VectorType(_INDEX, LANES)([lane + shift for lane in low]) for shift in (0, bit)]
            rows = [builder.shuffle_vector(rows[at & ~bit], rows[at | bit], masks[at & bit > 0]) for at in range(LANES)]
        for row, place in zip(rows, places(slice(2, 4)), strict=True):
            builder.store(row, place, align=4)

    return types.void(source, read, target, written), build


@intrinsic
def larger(_typing: Any, one: Any, other: Any) -> Any:
    def build(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        pairs = _side_by_side(builder, values)
        return cgutils.pack_array(builder, [builder.select(builder.fcmp_ordered(">", *pair), *pair) for pair in pairs])

    return one(one, other), build


def _define(operation: Any, instruction: str) -> None:
    @intrinsic
    def apply(_typing: Any, one: Any, other: Any) -> Any:
        def build(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
            # A product and a sum may become one instruction.
            emit, pairs = getattr(builder, instruction), _side_by_side(builder, values)
            return cgutils.pack_array(builder, [emit(*pair, flags=("contract",)) for pair in pairs])

        return one(one, other), build

    def for_vectors(one, other):  # type: ignore[no-untyped-def]  # numba compares this signature with the lambda's.
        return (lambda one, other: apply(one, other)) if isinstance(one, _Vector) and one == other else None

    overload(operation)(for_vectors)


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
