# mypy: allow-untyped-defs, allow-untyped-calls, allow-untyped-decorators, allow-subclassing-any
"""Teaches Numba the kernels' array type and primitives.

Numba's own arrays test each signed index for wrap-around and count references; a Span is only an address and a
length. The functions here follow Numba's extension protocol, which is untyped.
"""

import inspect
import operator
from functools import partial

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from mmrank.native import primitives
from mmrank.native.primitives import INTS_AT_ONCE, LANES, LONGS_AT_ONCE, WORDS_AT_ONCE

_LONG = ir.IntType(64)
_INT = ir.IntType(32)
_POINTER = ir.PointerType()
_ZEROS = int.from_bytes(b"0" * 8, "little")
_SPAN = ir.LiteralStructType([_POINTER, _LONG])
_INTS, _LONGS = ir.VectorType(_INT, INTS_AT_ONCE), ir.VectorType(_LONG, LONGS_AT_ONCE)
_DOUBLES = ir.VectorType(ir.DoubleType(), LANES)


class Span(types.Type):
    def __init__(self, element):
        self.element = element
        self.widened = types.float64 if isinstance(element, types.Float) else types.int64
        super().__init__(name=f"Span({element})")


@register_model(Span)
class _SpanModel(models.PrimitiveModel):
    def __init__(self, manager, span):
        super().__init__(manager, span, _SPAN)


def span_maker(element):
    @intrinsic
    def make(_, address, length):
        def emit(context, builder, signature, values):
            span = builder.insert_value(_SPAN(ir.Undefined), builder.inttoptr(values[0], _POINTER), 0)
            return builder.insert_value(span, values[1], 1)

        return Span(element)(types.int64, types.int64), emit

    return make


class _LanesType(types.Type):
    pass


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager, lanes):
        super().__init__(manager, lanes, _DOUBLES)


_LANES = _LanesType("Lanes")
_NUMBA_TYPES = {int: types.int64, float: types.float64, bool: types.boolean, None: types.void, primitives.Lanes: _LANES}


class _Array:
    """Emits the accesses to one span. Each takes one element, or as many as a wider type covers."""

    def __init__(self, context, builder, kind, span):
        self._context, self._builder, self._span = context, builder, span
        self.element, self._bits = context.get_data_type(kind.element), kind.element.bitwidth

    def address(self, at):
        return self._builder.gep(self._builder.extract_value(self._span, 0), [at], source_etype=self.element)

    def checked_address(self, at, kind):
        """With Numba's bounds checks on, all that is accessed must lie inside the span."""
        context, builder = self._context, self._builder
        if context.enable_boundscheck:
            end = builder.add(at, _LONG(8 * context.get_abi_sizeof(kind) // self._bits))
            past = builder.icmp_signed(">", end, builder.extract_value(self._span, 1))
            with builder.if_then(builder.or_(past, builder.icmp_signed("<", at, _LONG(0)))):
                context.call_conv.return_user_exc(builder, IndexError, ("a kernel went out of bounds",))
        return self.address(at)

    def load(self, at, kind):
        return self._builder.load(self.checked_address(at, kind), align=self._bits // 8, typ=kind)

    def store(self, at, value):
        self._builder.store(value, self.checked_address(at, value.type), align=self._bits // 8)

    def prefetch(self, at):
        shape = ir.FunctionType(ir.VoidType(), [_POINTER, _INT, _INT, _INT])
        instruction = self._builder.module.declare_intrinsic("llvm.prefetch", [_POINTER], shape)
        self._builder.call(instruction, [self.address(at), _INT(0), _INT(3), _INT(1)])  # data, into every cache level


def _emits(primitive, signature_for=None):
    """The decorated function emits a primitive. It is given a builder and the arguments, each span as an `_Array`.

    The types are those of the primitive's annotations, unless there is a `signature_for` the given types.
    """

    def typer(*given):
        if signature_for is not None:
            return signature_for(*given)
        *parameters, result = primitive.__annotations__.values()
        return _NUMBA_TYPES[result](*map(_NUMBA_TYPES.get, parameters, given))

    def register(emit):
        def lower(context, builder, signature, values):
            typed = zip(signature.args, values, strict=True)
            return emit(
                builder, *(_Array(context, builder, *one) if isinstance(one[0], Span) else one[1] for one in typed)
            )

        vars(typer)["__signature__"] = inspect.signature(primitive)
        type_callable(primitive)(lambda context: typer)
        lower_builtin(primitive, types.VarArg(types.Any))(lower)
        return emit

    return register


@type_callable(len)
def _length_type(_):
    return lambda span: types.int64 if isinstance(span, Span) else None


@lower_builtin(len, Span)
def _length(context, builder, signature, values):
    return builder.extract_value(values[0], 1)


@type_callable(operator.getitem)
def _load_type(_):
    return lambda span, index: span.widened(span, types.int64) if isinstance(span, Span) else None


@lower_builtin(operator.getitem, Span, types.int64)
def _load(context, builder, signature, values):
    span = signature.args[0]
    array = _Array(context, builder, span, values[0])
    return context.cast(builder, array.load(values[1], array.element), span.element, span.widened)


@type_callable(operator.setitem)
def _store_type(_):
    return lambda span, index, value: types.void(span, types.int64, span.widened) if isinstance(span, Span) else None


@lower_builtin(operator.setitem, Span, types.int64, types.Number)
def _store(context, builder, signature, values):
    span = signature.args[0]
    element = context.cast(builder, values[2], span.widened, span.element)
    _Array(context, builder, span, values[0]).store(values[1], element)
    return context.get_dummy_value()


_emits(primitives.load_word)(lambda builder, data, at: data.load(at, _LONG))
_emits(primitives.store_word)(lambda builder, data, at, word: data.store(at, word))
_emits(primitives.prefetch)(lambda builder, array, at: array.prefetch(at))
_emits(primitives.wrapping_product)(lambda builder, left, right: builder.mul(left, right))
_emits(primitives.trailing_zeros)(lambda builder, word: builder.cttz(word, ir.IntType(1)(0)))
_emits(primitives.leading_zeros)(lambda builder, word: builder.ctlz(word, ir.IntType(1)(0)))
_emits(primitives.swap_bytes)(lambda builder, word: builder.bswap(word))


@_emits(
    primitives.count_ones, lambda word: types.int32(types.int32) if word == types.uint32 else types.int64(types.int64)
)
def _count_ones(builder, word):
    """LLVM does not narrow this one by itself."""
    return builder.ctpop(word)


@_emits(primitives.shift_left_32, lambda word, count: types.uint32(types.uint32, types.uint32))
def _shift_left_32(builder, word, count):
    return builder.shl(word, count)


@_emits(primitives.read_bytes)
def _read_bytes(builder, pread, descriptor, into, size, offset):
    function = builder.inttoptr(pread, ir.FunctionType(_LONG, [_INT, _POINTER, _LONG, _LONG]).as_pointer())
    return builder.call(function, [builder.trunc(descriptor, _INT), into.address(_LONG(0)), size, offset])


@_emits(primitives.count_atomically)
def _count_atomically(builder, counts, at):
    builder.atomic_rmw("add", counts.checked_address(at, _LONG), _LONG(1), "monotonic")


def _spread(builder, value, vector):
    """The value in every lane, cut to their width if it is wider."""
    value = value if value.type == vector.element else builder.trunc(value, vector.element)
    first = builder.insert_element(vector(ir.Undefined), value, _INT(0))
    return builder.shuffle_vector(first, first, ir.VectorType(_INT, vector.count)([0] * vector.count))


def _as_bits(builder, truths):
    return builder.zext(builder.bitcast(truths, ir.IntType(truths.type.count)), _LONG)


def _any(builder, truths):
    bits = builder.bitcast(truths, ir.IntType(truths.type.count))
    return builder.icmp_unsigned("!=", bits, bits.type(0))


def _greater(builder, one, other):
    return builder.select(builder.icmp_unsigned(">", one, other), one, other)


@_emits(primitives.bytes_between)
def _bytes_between(builder, data, at, low, high):
    lanes = ir.VectorType(ir.IntType(8), 32)
    above_low = builder.sub(data.load(at, lanes), _spread(builder, low, lanes))
    return _as_bits(builder, builder.icmp_unsigned("<=", above_low, _spread(builder, builder.sub(high, low), lanes)))


def _merge(width, builder, target, to, source, at, as_bits):
    lanes = ir.VectorType(ir.IntType(8), width)
    own, other = target.load(to, lanes), source.load(at, lanes)
    merged = builder.select(as_bits, builder.or_(own, other), _greater(builder, other, own))
    target.store(to, merged)
    return _any(builder, builder.icmp_unsigned("!=", merged, own))


_emits(primitives.merge_16)(partial(_merge, 16))
_emits(primitives.merge_64)(partial(_merge, 64))


@_emits(primitives.ints_below)
def _ints_below(builder, array, at, limit):
    return _as_bits(builder, builder.icmp_signed("<", array.load(at, _INTS), _spread(builder, limit, _INTS)))


@_emits(primitives.fill_ints)
def _fill_ints(builder, array, at, value):
    array.store(at, _spread(builder, value, _INTS))


@_emits(primitives.high_halves_equal)
def _high_halves_equal(builder, array, at, half):
    halves = builder.lshr(array.load(at, _LONGS), _LONGS([32] * LONGS_AT_ONCE))
    return _as_bits(builder, builder.icmp_unsigned("==", halves, _spread(builder, half, _LONGS)))


def _in_lanes_of(bits, number, words=WORDS_AT_ONCE):
    """The same number all over a register as wide as so many words."""
    count = 64 * words // bits
    return ir.VectorType(ir.IntType(bits), count)([number] * count)


def _joined_digits(builder, digits):
    """Neighbouring digits become pairs, pairs become fours, and those eights. Narrow products are the cheap ones."""
    each, words = partial(_in_lanes_of, words=digits.type.count), digits.type
    for bits, scale in ((8, 10), (16, 100)):
        factor = each(2 * bits, scale << bits | 1)
        digits = builder.lshr(builder.mul(builder.bitcast(digits, factor.type), factor), each(2 * bits, bits))
    fours = builder.bitcast(digits, words)
    leading = builder.mul(builder.and_(fours, each(64, 0xFFFFFFFF)), each(64, 10_000))
    return builder.add(leading, builder.lshr(fours, each(64, 32)))


@_emits(primitives.join_digits)
def _join_digits(builder, words, at):
    words.store(at, _joined_digits(builder, words.load(at, _LONGS)))


_each_word, _each_byte = partial(_in_lanes_of, 64), partial(_in_lanes_of, 8)
_WORDS, _BYTES = _each_word(0).type, _each_byte(0).type


class _IntegerReader:
    """Emits a loop that turns text into integers. The signs of a fault gather in registers, and are looked at once.

    A *text* is a register of words that begin with the digits of an integer, as values from 0 to 9.
    """

    def __init__(self, builder):
        self._builder = builder
        self._greatest_digit = cgutils.alloca_once_value(builder, _each_byte(0))
        self._all_lengths = cgutils.alloca_once_value(builder, _each_word(0))
        self._leading_zeros = cgutils.alloca_once_value(builder, _each_word(0))

    def loop(self, count):
        return cgutils.for_range_slice(self._builder, _LONG(0), count, _LONG(WORDS_AT_ONCE))

    def text(self, words, at):
        return self._builder.xor(words.load(at, _WORDS), _each_word(_ZEROS))

    def bytes_that_are(self, relation, text, value):
        builder = self._builder
        found = builder.icmp_unsigned(relation, builder.bitcast(text, _BYTES), _each_byte(value))
        return builder.bitcast(builder.sext(found, _BYTES), _WORDS)

    def unused_bits(self, later_bits):
        """Those of a word, if its integer has so many after its first digit."""
        return self._builder.and_(self._builder.not_(later_bits), _each_word(56))

    def _gather(self, signs, combine, new):
        self._builder.store(combine(self._builder.load(signs), new), signs)

    def digits(self, text, later_bits):
        """Eight of each integer, with zeros in front. The low half of `later_bits` has 8 for each after the first."""
        builder = self._builder
        digits = builder.shl(text, self.unused_bits(later_bits))
        self._gather(self._greatest_digit, partial(_greater, builder), builder.bitcast(digits, _BYTES))
        self._gather(self._all_lengths, builder.or_, later_bits)
        self._gather(self._leading_zeros, builder.or_, builder.and_(self.bytes_that_are("==", text, 0), later_bits))
        return digits

    def were_all_sound(self):
        builder = self._builder
        bad_lengths = builder.and_(builder.load(self._all_lengths), _each_word(0xFFFFFFC0))
        leading_zeros = builder.and_(builder.load(self._leading_zeros), _each_word(0xFF))
        is_misshapen = _any(builder, builder.icmp_unsigned(">", builder.or_(bad_lengths, leading_zeros), _each_word(0)))
        has_non_digit = _any(builder, builder.icmp_unsigned(">", builder.load(self._greatest_digit), _each_byte(9)))
        return builder.not_(builder.or_(is_misshapen, has_non_digit))


@_emits(primitives.read_integers)
def _read_integers(builder, words, bounds, count, values, to):
    reader = _IntegerReader(builder)
    with reader.loop(count) as (at, _):
        ends = bounds.load(at, _WORDS)
        distances = builder.sub(builder.lshr(ends, _each_word(32)), ends)
        later_bits = builder.shl(builder.sub(distances, _each_word(2)), _each_word(3))
        found = _joined_digits(builder, reader.digits(reader.text(words, at), later_bits))
        values.store(position := builder.add(to, at), found)
        values.prefetch(builder.add(position, count))
    return reader.were_all_sound()


@_emits(primitives.read_between_marks)
def _read_between_marks(builder, after, before, marks, count, values, to):
    in_turn = [lane + side for lane in range(WORDS_AT_ONCE) for side in (0, WORDS_AT_ONCE)]
    reader, integers = _IntegerReader(builder), builder.add(count, count)
    with reader.loop(count) as (at, _):
        first_text = reader.text(after, at)
        non_digits = reader.bytes_that_are(">", first_text, 9)
        digit_bits = builder.and_(builder.sub(non_digits, _each_word(1)), builder.not_(non_digits))
        count_bits = cgutils.get_or_insert_function(
            builder.module, ir.FunctionType(_WORDS, [_WORDS]), f"llvm.ctpop.v{WORDS_AT_ONCE}i64"
        )
        first_later_bits = builder.sub(builder.call(count_bits, [digit_bits]), _each_word(8))

        some_marks = ir.VectorType(_INT, WORDS_AT_ONCE)
        starts, stops = (marks.load(builder.add(at, _LONG(shift)), some_marks) for shift in (0, 1))
        distances = builder.zext(builder.sub(stops, starts), _WORDS)
        # Of the distance, a mark, the byte between the two and their first digits take four.
        all_later_bits = builder.shl(builder.sub(distances, _each_word(4)), _each_word(3))
        second_later_bits = builder.sub(all_later_bits, first_later_bits)
        second_text = builder.lshr(reader.text(before, at), reader.unused_bits(second_later_bits))

        both = reader.digits(first_text, first_later_bits), reader.digits(second_text, second_later_bits)
        found = builder.shuffle_vector(*both, ir.VectorType(_INT, len(in_turn))(in_turn))
        values.store(position := builder.add(to, builder.add(at, at)), found)
        values.prefetch(builder.add(position, integers))
    # A loop apart, since one for both would run out of registers.
    with reader.loop(integers) as (at, _):
        position = builder.add(to, at)
        values.store(position, _joined_digits(builder, values.load(position, _WORDS)))
    return reader.were_all_sound()


_emits(primitives.same_in_all_lanes)(lambda builder, value: _spread(builder, value, _DOUBLES))
_emits(primitives.load_lanes)(lambda builder, array, row: array.load(builder.mul(row, _LONG(LANES)), _DOUBLES))
_emits(primitives.store_lanes)(lambda builder, array, row, lanes: array.store(builder.mul(row, _LONG(LANES)), lanes))


def _teach_lanes(instruction, *operations):
    def result_type(_):
        return lambda left, right: _LANES if left == _LANES and right in (_LANES, types.float64) else None

    def emit(context, builder, signature, values):
        right = values[1] if signature.args[1] == _LANES else _spread(builder, values[1], _DOUBLES)
        return getattr(builder, instruction)(values[0], right)

    for operation in operations:
        type_callable(operation)(result_type)
        lower_builtin(operation, _LanesType, _LanesType)(emit)
        lower_builtin(operation, _LanesType, types.float64)(emit)


_teach_lanes("fadd", operator.add, operator.iadd)
_teach_lanes("fsub", operator.sub, operator.isub)
_teach_lanes("fmul", operator.mul, operator.imul)


@type_callable(abs)
def _absolute_type(_):
    return lambda lanes: _LANES if lanes == _LANES else None


@lower_builtin(abs, _LanesType)
def _absolute(context, builder, signature, values):
    bits = ir.VectorType(_LONG, LANES)
    return builder.bitcast(builder.and_(builder.bitcast(values[0], bits), bits([2**63 - 1] * LANES)), _DOUBLES)
