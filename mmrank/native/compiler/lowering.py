# mypy: allow-untyped-defs, allow-untyped-calls, allow-untyped-decorators, allow-subclassing-any
"""Teaches Numba the kernels' array type and primitives.

Numba's own arrays test each signed index for wrap-around and count references; a Span is only an address and a
length. The functions here follow Numba's extension protocol, which is untyped.
"""

import operator
from functools import partial

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from mmrank.native.primitives import INTS_AT_ONCE, LANES, LONGS_AT_ONCE, WORDS_AT_ONCE

_LONG = ir.IntType(64)
_INT = ir.IntType(32)
_POINTER = ir.PointerType()
_ZEROS = int.from_bytes(b"0" * 8, "little")
_SPAN = ir.LiteralStructType([_POINTER, _LONG])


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


def _address(context, builder, kind, span, index):
    return builder.gep(builder.extract_value(span, 0), [index], source_etype=context.get_data_type(kind.element))


def _pointer(context, builder, kind, span, index, *, width=1):
    """The address of an element. With Numba's bounds checks on, `width` elements must lie inside the span."""
    if context.enable_boundscheck:
        end = builder.add(index, _LONG(width))
        past = builder.icmp_signed(">", end, builder.extract_value(span, 1))
        with builder.if_then(builder.or_(past, builder.icmp_signed("<", index, _LONG(0)))):
            context.call_conv.return_user_exc(builder, IndexError, ("a kernel went out of bounds",))
    return _address(context, builder, kind, span, index)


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
    element = builder.load(_pointer(context, builder, span, *values), typ=context.get_data_type(span.element))
    return context.cast(builder, element, span.element, span.widened)


@type_callable(operator.setitem)
def _store_type(_):
    return lambda span, index, value: types.void(span, types.int64, span.widened) if isinstance(span, Span) else None


@lower_builtin(operator.setitem, Span, types.int64, types.Number)
def _store(context, builder, signature, values):
    span = signature.args[0]
    element = context.cast(builder, values[2], span.widened, span.element)
    builder.store(element, _pointer(context, builder, span, *values[:2]))
    return context.get_dummy_value()


@intrinsic
def load_word(_, data, at):
    def emit(context, builder, signature, values):
        width = 64 // data.element.bitwidth
        return builder.load(_pointer(context, builder, data, *values, width=width), align=1, typ=_LONG)

    return types.int64(data, types.int64), emit


@intrinsic
def store_word(_, data, at, word):
    def emit(context, builder, signature, values):
        width = 64 // data.element.bitwidth
        builder.store(values[2], _pointer(context, builder, data, *values[:2], width=width), align=1)

    return types.void(data, types.int64, types.int64), emit


def _spread(builder, value, vector):
    first = builder.insert_element(vector(ir.Undefined), value, _INT(0))
    return builder.shuffle_vector(first, first, ir.VectorType(_INT, vector.count)([0] * vector.count))


@intrinsic
def bytes_between(_, data, at, low, high):
    lanes = ir.VectorType(ir.IntType(8), 32)

    def emit(context, builder, signature, values):
        def spread(value):
            return _spread(builder, builder.trunc(value, lanes.element), lanes)

        low, high = values[2:]
        found = builder.load(_pointer(context, builder, data, *values[:2], width=32), align=1, typ=lanes)
        inside = builder.icmp_unsigned("<=", builder.sub(found, spread(low)), spread(builder.sub(high, low)))
        return builder.zext(builder.bitcast(inside, _INT), _LONG)

    return types.int64(data, types.int64, types.int64, types.int64), emit


def _merging(width):
    lanes = ir.VectorType(ir.IntType(8), width)

    @intrinsic
    def merge(_, target, to, source, at, as_bits):
        def emit(context, builder, signature, values):
            pointer = _pointer(context, builder, target, *values[:2], width=width)
            own = builder.load(pointer, align=1, typ=lanes)
            other = builder.load(_pointer(context, builder, source, *values[2:4], width=width), align=1, typ=lanes)
            merged = builder.select(values[4], builder.or_(own, other), _greater(builder, other, own))
            builder.store(merged, pointer, align=1)
            differing = builder.bitcast(builder.icmp_unsigned("!=", merged, own), ir.IntType(width))
            return builder.icmp_unsigned("!=", differing, differing.type(0))

        return types.boolean(target, types.int64, source, types.int64, types.boolean), emit

    return merge


merge_16, merge_64 = _merging(16), _merging(64)


@intrinsic
def ints_below(_, array, at, limit):
    lanes = ir.VectorType(_INT, INTS_AT_ONCE)

    def emit(context, builder, signature, values):
        found = builder.load(_pointer(context, builder, array, *values[:2], width=INTS_AT_ONCE), align=4, typ=lanes)
        below = builder.icmp_signed("<", found, _spread(builder, builder.trunc(values[2], _INT), lanes))
        return builder.zext(builder.bitcast(below, ir.IntType(INTS_AT_ONCE)), _LONG)

    return types.int64(array, types.int64, types.int64), emit


@intrinsic
def fill_ints(_, array, at, value):
    def emit(context, builder, signature, values):
        copies = _spread(builder, builder.trunc(values[2], _INT), ir.VectorType(_INT, INTS_AT_ONCE))
        builder.store(copies, _pointer(context, builder, array, *values[:2], width=INTS_AT_ONCE), align=4)

    return types.void(array, types.int64, types.int64), emit


@intrinsic
def high_halves_equal(_, array, at, half):
    lanes = ir.VectorType(_LONG, LONGS_AT_ONCE)

    def emit(context, builder, signature, values):
        found = builder.load(_pointer(context, builder, array, *values[:2], width=LONGS_AT_ONCE), align=8, typ=lanes)
        halves = builder.lshr(found, lanes([32] * LONGS_AT_ONCE))
        equal = builder.icmp_unsigned("==", halves, _spread(builder, values[2], lanes))
        return builder.zext(builder.bitcast(equal, ir.IntType(LONGS_AT_ONCE)), _LONG)

    return types.int64(array, types.int64, types.int64), emit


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


@intrinsic
def join_digits(_, words, at):
    def emit(context, builder, signature, values):
        pointer = _pointer(context, builder, words, *values, width=LONGS_AT_ONCE)
        digits = builder.load(pointer, align=8, typ=ir.VectorType(_LONG, LONGS_AT_ONCE))
        builder.store(_joined_digits(builder, digits), pointer, align=8)

    return types.void(words, types.int64), emit


def _greater(builder, one, other):
    return builder.select(builder.icmp_unsigned(">", one, other), one, other)


def _any_above(builder, lanes, limits):
    above = builder.bitcast(builder.icmp_unsigned(">", lanes, limits), ir.IntType(lanes.type.count))
    return builder.icmp_unsigned("!=", above, above.type(0))


_each_word, _each_byte = partial(_in_lanes_of, 64), partial(_in_lanes_of, 8)
_WORDS, _BYTES = _each_word(0).type, _each_byte(0).type


class _IntegerReader:
    """Emits a loop that turns text into integers. The signs of a fault gather in registers, and are looked at once.

    A *text* is a register of words that begin with the digits of an integer, as values from 0 to 9.
    """

    def __init__(self, context, builder):
        self._context, self._builder = context, builder
        self._greatest_digit = cgutils.alloca_once_value(builder, _each_byte(0))
        self._all_lengths = cgutils.alloca_once_value(builder, _each_word(0))
        self._leading_zeros = cgutils.alloca_once_value(builder, _each_word(0))

    def loop(self, count):
        return cgutils.for_range_slice(self._builder, _LONG(0), count, _LONG(WORDS_AT_ONCE))

    def load(self, kind, span, at):
        lanes = ir.VectorType(ir.IntType(kind.element.bitwidth), WORDS_AT_ONCE)
        pointer = _pointer(self._context, self._builder, kind, span, at, width=WORDS_AT_ONCE)
        return self._builder.load(pointer, align=1, typ=lanes)

    def load_text(self, kind, span, at):
        return self._builder.xor(self.load(kind, span, at), _each_word(_ZEROS))

    def store(self, values, kind, span, at, ahead=None):
        """Also asks for the memory that is so far `ahead`."""
        context, builder = self._context, self._builder
        builder.store(values, _pointer(context, builder, kind, span, at, width=values.type.count), align=8)
        if ahead is not None:
            _prefetch(builder, _address(context, builder, kind, span, builder.add(at, ahead)))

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
        is_misshapen = _any_above(builder, builder.or_(bad_lengths, leading_zeros), _each_word(0))
        has_non_digit = _any_above(builder, builder.load(self._greatest_digit), _each_byte(9))
        return builder.not_(builder.or_(is_misshapen, has_non_digit))


@intrinsic
def read_integers(_, words, bounds, count, values, to):
    def emit(context, builder, signature, given):
        reader = _IntegerReader(context, builder)
        with reader.loop(given[2]) as (at, _):
            ends = reader.load(bounds, given[1], at)
            distances = builder.sub(builder.lshr(ends, _each_word(32)), ends)
            later_bits = builder.shl(builder.sub(distances, _each_word(2)), _each_word(3))
            found = _joined_digits(builder, reader.digits(reader.load_text(words, given[0], at), later_bits))
            reader.store(found, values, given[3], builder.add(given[4], at), ahead=given[2])
        return reader.were_all_sound()

    return types.boolean(words, bounds, types.int64, values, types.int64), emit


@intrinsic
def read_between_marks(_, after, before, marks, count, values, to):
    in_turn = [lane + side for lane in range(WORDS_AT_ONCE) for side in (0, WORDS_AT_ONCE)]

    def emit(context, builder, signature, given):
        reader, integers = _IntegerReader(context, builder), builder.add(given[3], given[3])
        with reader.loop(given[3]) as (at, _):
            first_text = reader.load_text(after, given[0], at)
            non_digits = reader.bytes_that_are(">", first_text, 9)
            digit_bits = builder.and_(builder.sub(non_digits, _each_word(1)), builder.not_(non_digits))
            count_bits = cgutils.get_or_insert_function(
                builder.module, ir.FunctionType(_WORDS, [_WORDS]), f"llvm.ctpop.v{WORDS_AT_ONCE}i64"
            )
            first_later_bits = builder.sub(builder.call(count_bits, [digit_bits]), _each_word(8))

            starts, stops = (reader.load(marks, given[2], builder.add(at, _LONG(shift))) for shift in (0, 1))
            distances = builder.zext(builder.sub(stops, starts), _WORDS)
            # Of the distance, a mark, the byte between the two and their first digits take four.
            all_later_bits = builder.shl(builder.sub(distances, _each_word(4)), _each_word(3))
            second_later_bits = builder.sub(all_later_bits, first_later_bits)
            second_text = builder.lshr(reader.load_text(before, given[1], at), reader.unused_bits(second_later_bits))

            both = reader.digits(first_text, first_later_bits), reader.digits(second_text, second_later_bits)
            found = builder.shuffle_vector(*both, ir.VectorType(_INT, len(in_turn))(in_turn))
            reader.store(found, values, given[4], builder.add(given[5], builder.add(at, at)), ahead=integers)
        # A loop apart, since one for both would run out of registers.
        with reader.loop(integers) as (at, _):
            position = builder.add(given[5], at)
            reader.store(_joined_digits(builder, reader.load(values, given[4], position)), values, given[4], position)
        return reader.were_all_sound()

    return types.boolean(after, before, marks, types.int64, values, types.int64), emit


def _prefetch(builder, address):
    shape = ir.FunctionType(ir.VoidType(), [_POINTER, _INT, _INT, _INT])
    instruction = builder.module.declare_intrinsic("llvm.prefetch", [_POINTER], shape)
    builder.call(instruction, [address, _INT(0), _INT(3), _INT(1)])  # a read, of data, into every cache level


@intrinsic
def prefetch(_, array, at):
    def emit(context, builder, signature, values):
        _prefetch(builder, _address(context, builder, array, *values))

    return types.void(array, types.int64), emit


@intrinsic
def read_bytes(_, pread, descriptor, into, size, offset):
    def emit(context, builder, signature, values):
        shape = ir.FunctionType(_LONG, [_INT, _POINTER, _LONG, _LONG])
        function = builder.inttoptr(values[0], shape.as_pointer())
        return builder.call(
            function, [builder.trunc(values[1], _INT), builder.extract_value(values[2], 0), *values[3:]]
        )

    return types.int64(types.int64, types.int64, into, types.int64, types.int64), emit


@intrinsic
def count_atomically(_, counts, at):
    def emit(context, builder, signature, values):
        builder.atomic_rmw("add", _pointer(context, builder, counts, *values), _LONG(1), "monotonic")

    return types.void(counts, types.int64), emit


@intrinsic
def wrapping_product(_, left, right):
    return types.int64(types.int64, types.int64), lambda context, builder, signature, values: builder.mul(*values)


def _on_one_word(instruction):
    @intrinsic
    def apply(_, word):
        return types.int64(types.int64), lambda context, builder, signature, values: instruction(builder, values[0])

    return apply


trailing_zeros = _on_one_word(lambda builder, word: builder.cttz(word, ir.IntType(1)(0)))
leading_zeros = _on_one_word(lambda builder, word: builder.ctlz(word, ir.IntType(1)(0)))
swap_bytes = _on_one_word(lambda builder, word: builder.bswap(word))


@intrinsic
def count_ones(_, word):
    """LLVM does not narrow this one by itself."""
    kind = types.int32 if word == types.uint32 else types.int64
    return kind(kind), lambda context, builder, signature, values: builder.ctpop(values[0])


@intrinsic
def shift_left_32(_, word, count):
    return types.uint32(types.uint32, types.uint32), lambda context, builder, signature, values: builder.shl(*values)


class _LanesType(types.Type):
    pass


_LANES = _LanesType("Lanes")
_DOUBLES = ir.VectorType(ir.DoubleType(), LANES)


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager, lanes):
        super().__init__(manager, lanes, _DOUBLES)


def _lanes_pointer(context, builder, kind, span, row):
    return _pointer(context, builder, kind, span, builder.mul(row, _LONG(LANES)), width=LANES)


@intrinsic
def same_in_all_lanes(_, value):
    return _LANES(types.float64), lambda context, builder, signature, values: _spread(builder, values[0], _DOUBLES)


@intrinsic
def load_lanes(_, array, row):
    def emit(context, builder, signature, values):
        return builder.load(_lanes_pointer(context, builder, array, *values), align=8, typ=_DOUBLES)

    return _LANES(array, types.int64), emit


@intrinsic
def store_lanes(_, array, row, lanes):
    def emit(context, builder, signature, values):
        builder.store(values[2], _lanes_pointer(context, builder, array, *values[:2]), align=8)

    return types.void(array, types.int64, _LANES), emit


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
