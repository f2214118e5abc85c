"""All that ties the tree to numba's and LLVM's internals, and the reasons for it.

*Vectors of 16 numbers, as LLVM values.* The inner loops turn comparisons into bit
masks and back, which LLVM's auto-vectoriser does not find. These operations are
plain LLVM IR, so they compile for any processor; AVX-512 has an instruction for
nearly each. They can be called only from compiled code. Arrays are C-contiguous,
and an index counts whole vectors from the start of the array.

*numba's private option* ``_nrt=False``. Without it, numba counts references to
every array in every call, which costs more than the sums. With it, compiled code
cannot allocate, so the caller brings all scratch space.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import extending, njit, types
from numba.core import cgutils
from numba.extending import models, overload, register_model

from ..._runtime.compiling import compile_and_cache
from .kdtree import LEAF

_OPTIONS: dict[str, Any] = {
    "nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True
}  # fmt: skip
_INTERNAL: dict[str, Any] = _OPTIONS | {"no_cpython_wrapper": True}
subroutine: Any = njit(**_INTERNAL)
helper: Any = njit(forceinline=True, **_INTERNAL)
# numba supplies the first argument of an intrinsic, which its type hints do not say.
intrinsic: Any = extending.intrinsic

_INDEX = ir.IntType(32)
_BITS = ir.IntType(LEAF)


def entry_point(function: Callable[..., None], variant: str) -> Callable[..., None]:
    """Compile a function of the tree that Python calls."""
    return compile_and_cache(function, variant, _OPTIONS)


class _Lanes(types.Type):
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(name=f"Lanes({dtype})")


@register_model(_Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: _Lanes) -> None:
        element = manager.lookup(lanes.dtype).get_value_type()
        super().__init__(manager, lanes, ir.VectorType(element, LEAF))


def _address(context: Any, builder: Any, kind: Any, array: Any, index: Any) -> Any:
    data = context.make_array(kind)(context, builder, array).data
    vector = context.get_value_type(_Lanes(kind.dtype))
    return builder.gep(builder.bitcast(data, vector.as_pointer()), [index])


def _pick(builder: Any, vector: Any, lanes: list[int]) -> Any:
    order = ir.Constant(ir.VectorType(_INDEX, len(lanes)), lanes)
    return builder.shuffle_vector(vector, vector, order)


def _join(builder: Any, low: Any, high: Any) -> Any:
    size = 2 * low.type.count
    order = ir.Constant(ir.VectorType(_INDEX, size), list(range(size)))
    return builder.shuffle_vector(low, high, order)


def _repeat(builder: Any, value: Any) -> Any:
    empty = ir.Constant(ir.VectorType(value.type, LEAF), None)
    return _pick(builder, builder.insert_element(empty, value, _INDEX(0)), [0] * LEAF)


def _add(builder: Any, dtype: Any) -> Any:
    return builder.fadd if isinstance(dtype, types.Float) else builder.add


def _has_mask_registers(context: Any) -> bool:
    return "+avx512f" in context.codegen().magic_tuple()[2]


@intrinsic
def load(typing: Any, array: Any, index: Any) -> Any:
    """Return vector number `index` of `array`."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        address = _address(context, builder, array, *args)
        return builder.load(address, align=array.dtype.bitwidth // 8)

    return _Lanes(array.dtype)(array, types.intp), build


@intrinsic
def store(typing: Any, array: Any, index: Any, vector: Any) -> Any:
    """Overwrite vector number `index` of `array`."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        address = _address(context, builder, array, *args[:2])
        builder.store(args[2], address, align=array.dtype.bitwidth // 8)
        return context.get_dummy_value()

    return types.void(array, types.intp, _Lanes(array.dtype)), build


@intrinsic
def splat(typing: Any, value: Any) -> Any:
    """Return `value` in every lane."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _repeat(builder, args[0])

    return _Lanes(value)(value), build


@intrinsic
def broadcast(typing: Any, array: Any, place: Any) -> Any:
    """Return the single number at flat position `place` of `array` in every lane."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        data = context.make_array(array)(context, builder, args[0]).data
        return _repeat(builder, builder.load(builder.gep(data, [args[1]])))

    return _Lanes(array.dtype)(array, types.intp), build


@intrinsic
def at_most(typing: Any, left: Any, right: Any) -> Any:
    """Return a bit for each lane where ``left <= right``; NaN gives 0."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.bitcast(builder.fcmp_ordered("<=", *args), _BITS)

    return types.uint16(left, right), build


@intrinsic
def where(typing: Any, bits: Any, chosen: Any, other: Any) -> Any:
    """Return `chosen` in the lanes whose bit is set, and `other` elsewhere."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        flags = builder.bitcast(args[0], ir.VectorType(ir.IntType(1), LEAF))
        return builder.select(flags, args[1], args[2])

    return chosen(types.uint16, chosen, other), build


@intrinsic
def add_if_at_most(typing: Any, left: Any, right: Any, sums: Any, values: Any) -> Any:
    """Add finite `values` to `sums` in the lanes where ``left <= right``.

    Without mask registers, LLVM packs 16 comparisons into bytes and spreads them out again.
    Four at a time, they stay masks of the lanes' own width.
    """

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        if _has_mask_registers(context):
            flags = builder.fcmp_ordered("<=", *args[:2])
            return builder.select(flags, builder.fadd(*args[2:]), args[2])
        parts = []
        for start in range(0, LEAF, 4):
            lanes = list(range(start, start + 4))
            low, high, before, more = (_pick(builder, each, lanes) for each in args)
            flags = builder.fcmp_ordered("<=", low, high)
            factor = builder.select(flags, more.type([1.0] * 4), more.type(None))
            kept = builder.fmul(factor, more, flags=["contract"])
            parts.append(builder.fadd(before, kept, flags=["contract"]))
        return _join(builder, _join(builder, *parts[:2]), _join(builder, *parts[2:]))

    return sums(left, right, sums, values), build


@intrinsic
def widen(typing: Any, counts: Any) -> Any:
    """Return counts of 16 bits in 32."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.sext(args[0], ir.VectorType(_INDEX, LEAF))

    return _Lanes(types.int32)(counts), build


@intrinsic
def only_where(typing: Any, bits: Any, values: Any) -> Any:
    """Return doubles in the lanes whose bit is set, and 0 elsewhere.

    Without AVX-512's mask registers, spreading bits over lanes takes three instructions for four
    lanes, and a blend more. Looking the lanes up in a table takes one.
    """

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        if _has_mask_registers(context):
            flags = builder.bitcast(args[0], ir.VectorType(ir.IntType(1), LEAF))
            return builder.select(flags, args[1], ir.Constant(args[1].type, None))
        table = _lane_table(builder.module)
        halves = [builder.and_(args[0], _BITS(255)), builder.lshr(args[0], _BITS(8))]
        places = ([_INDEX(0), builder.zext(half, _INDEX)] for half in halves)
        lanes = _join(builder, *(builder.load(builder.gep(table, at)) for at in places))
        kept = builder.and_(builder.bitcast(args[1], lanes.type), lanes)
        return builder.bitcast(kept, args[1].type)

    return values(types.uint16, values), build


def _lane_table(module: Any) -> Any:
    """Return, for each byte, eight lanes of all ones or all zeros."""
    name = "skspatialassoc_lanes"
    if name not in module.globals:
        row = ir.VectorType(ir.IntType(64), 8)
        rows = [row([-(byte >> k & 1) for k in range(8)]) for byte in range(256)]
        table = ir.GlobalVariable(module, ir.ArrayType(row, 256), name)
        table.initializer = ir.Constant(table.value_type, rows)
        table.global_constant = True
        table.linkage = "linkonce_odr"
    return module.globals[name]


@intrinsic
def total(typing: Any, vector: Any) -> Any:
    """Return the sum of the lanes, added in a fixed order."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _fold(builder, args[0], _add(builder, vector.dtype))

    return vector.dtype(vector), build


@intrinsic
def largest(typing: Any, vector: Any) -> Any:
    """Return the largest of lanes that hold no NaN."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        def larger(low: Any, high: Any) -> Any:
            return builder.select(builder.fcmp_ordered(">", low, high), low, high)

        return _fold(builder, args[0], larger)

    return vector.dtype(vector), build


def _fold(builder: Any, value: Any, combine: Callable[[Any, Any], Any]) -> Any:
    size = LEAF
    while size > 1:
        size //= 2
        low = _pick(builder, value, list(range(size)))
        high = _pick(builder, value, list(range(size, 2 * size)))
        value = combine(low, high)
    return builder.extract_element(value, _INDEX(0))


@intrinsic
def any_bit(typing: Any, masks: Any) -> Any:
    """Return whether any lane of a vector of masks is not zero."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        flags = builder.icmp_unsigned("!=", args[0], ir.Constant(args[0].type, None))
        return builder.icmp_unsigned("!=", builder.bitcast(flags, _BITS), _BITS(0))

    return types.boolean(masks), build


@intrinsic
def nonzero(typing: Any, masks: Any) -> Any:
    """Return a bit for each lane of a vector of masks that is not zero."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        flags = builder.icmp_unsigned("!=", args[0], ir.Constant(args[0].type, None))
        return builder.bitcast(flags, _BITS)

    return types.uint16(masks), build


@intrinsic
def count_bits(typing: Any, masks: Any) -> Any:
    """Return the number of bits set in each lane of a vector of masks."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        name = f"llvm.ctpop.v{LEAF}i{LEAF}"
        vector = args[0].type
        kind = ir.FunctionType(vector, [vector])
        function = cgutils.get_or_insert_function(builder.module, kind, name)
        return builder.zext(builder.call(function, args), ir.VectorType(_INDEX, LEAF))

    return _Lanes(types.int32)(masks), build


@intrinsic
def lowest_bit(typing: Any, bits: Any) -> Any:
    """Return the position of the lowest set bit of a number that is not 0."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.cttz(args[0], ir.IntType(1)(1))

    return bits(bits), build


@intrinsic
def n_bits(typing: Any, bits: Any) -> Any:
    """Return how many bits of a number are set."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.ctpop(args[0])

    return bits(bits), build


def _define(symbol: Callable[[Any, Any], Any], on_floats: str, on_ints: str) -> None:
    @intrinsic
    def apply(typing: Any, left: Any, right: Any) -> Any:
        def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            if isinstance(left.dtype, types.Float):
                return getattr(builder, on_floats)(*args, flags=["contract"])
            return getattr(builder, on_ints)(*args)

        return left(left, right), build

    def implementation(left: Any, right: Any) -> Any:
        return apply(left, right)

    @overload(symbol)
    def choose(left: Any, right: Any) -> Any:
        return implementation if isinstance(left, _Lanes) and left == right else None


_define(operator.add, "fadd", "add")
_define(operator.sub, "fsub", "sub")
_define(operator.mul, "fmul", "mul")
_define(operator.truediv, "fdiv", "sdiv")
_define(operator.and_, "", "and_")
_define(operator.xor, "", "xor")
