"""Decimal numbers from their text, correctly rounded."""

import numpy as np

from mmrank.arrays.digits import as_digits, non_digits
from mmrank.arrays.strings import Strings
from mmrank.native import Bytes, Floats, Longs, helper, kernel
from mmrank.native.primitives import LONGS_AT_ONCE, join_digits, load_word

_ZERO, _NINE, _POINT, _COMMA, _PLUS, _MINUS, _LETTER_D, _LETTER_E = b"09.,+-de"
_POWERS_OF_TEN = np.array([10**power for power in range(23)], np.float64)  # all that a float holds exactly
# A point in each byte, as `as_digits` leaves it.
_POINTS = 0x1E1E1E1E1E1E1E1E
_LOWEST_BITS = 0x0101010101010101
# The digits 00001000.
_THOUSAND = 1 << 32
_MOST_EXACT_DIGITS = 15
# What one loop leaves for the next then stays in the nearest cache.
_CHUNK = 512
_HIGH, _LOW, _UNIT = range(0, 3 * _CHUNK, _CHUNK)
# How a weight was written. A mark before exactly three digits might instead separate thousands.
WHOLE, WITH_POINT, WITH_UNSURE_POINT, WITH_COMMA, WITH_UNSURE_COMMA, NO_NUMBER = range(6)


@helper
def _digits_at(data: Bytes, at: int, stop: int) -> int:
    end = at
    while end < stop and _ZERO <= data[end] <= _NINE:
        end += 1
    return end - at


@helper
def _begins_an_exponent(data: Bytes, at: int, stop: int) -> bool:
    """Fortran writes a D, and always a sign after it."""
    has_sign = at + 1 < stop and (data[at + 1] == _PLUS or data[at + 1] == _MINUS)
    return bool(data[at] | 32 == _LETTER_E or (data[at] | 32 == _LETTER_D and has_sign))


@helper
def _last_bytes(word: int, count: int) -> int:
    """Turn the last `count` bytes of a word into digits, with zeros in place of the bytes before them."""
    return as_digits(word) & -1 << (-8 * min(count, 8) & 63) if count > 0 else 0


@helper
def _short_decimal(high: int, low: int, length: int) -> tuple[int, int, int, int]:
    """Parse the number that ends 16 bytes, with no branch. Any point must be in the `low` word.

    Returns the digits of the two words without the point, those of the power of ten to divide by, and the style.
    """
    high, low = _last_bytes(high, length - 8), _last_bytes(low, length)
    odd = non_digits(low)
    # A 1 in the point's byte.
    unit = odd >> 4 & _LOWEST_BITS
    before = unit - 1 if odd else 0
    after = ~before << 8 if odd else -1
    is_a_point = (odd == unit << 4) & (unit & unit - 1 == 0) & ((low ^ _POINTS) & ~(before | after) == 0)
    is_plain = is_a_point & (non_digits(high) == 0) & (length > (odd != 0)) & (length <= _MOST_EXACT_DIGITS)
    may_be_thousands = (unit == _THOUSAND) & (length > 4) & (length < 8) & (low >> (-8 * length & 63) & 0xFF != 0)
    style = (WITH_POINT if odd else WHOLE) + may_be_thousands
    return high, (low & before) << 8 | low & after, unit, style if is_plain else NO_NUMBER


@kernel
def _short_decimals(data: Bytes, starts: Longs, stops: Longs, words: Longs, values: Floats, styles: Bytes) -> None:
    """Parse with SIMD the numbers that have only digits and perhaps a point. The others get the style NO_NUMBER."""
    for first in range(0, len(starts), _CHUNK):
        count = min(_CHUNK, len(starts) - first)
        for i in range(count):
            stop = max(stops[first + i], 16)
            words[_HIGH + i], words[_LOW + i] = load_word(data, stop - 16), load_word(data, stop - 8)
        for i in range(count):
            length = stops[first + i] - starts[first + i] if stops[first + i] >= 16 else 0
            high, low, unit, styles[first + i] = _short_decimal(words[_HIGH + i], words[_LOW + i], length)
            words[_HIGH + i], words[_LOW + i], words[_UNIT + i] = high, low, unit
        for at in range(0, count, LONGS_AT_ONCE):
            for part in (_HIGH, _LOW, _UNIT):
                join_digits(words, part + at)
        for i in range(count):
            # Older SIMD turns only 32 bits into a float. The mantissa has few enough digits to be exact.
            divisor, low = np.int32(words[_UNIT + i]), int(np.int32(words[_LOW + i]))
            mantissa = float(np.int32(words[_HIGH + i])) * (1e7 if divisor else 1e8) + float(low)
            values[first + i] = mantissa / max(float(divisor), 1.0)


@kernel
def _decimals(
    data: Bytes, starts: Longs, stops: Longs, mark: int, powers: Floats, values: Floats, styles: Bytes, tidy: Bytes
) -> None:
    """Check each number's form. If one multiplication or division rounds it correctly, give its value, else NaN.

    Those whose style is known are passed over. `tidy`, a copy of `data`, gets each number in the form that Arrow reads,
    with zeros in front to keep its length.
    """
    for i in range(len(starts)):
        if styles[i] != NO_NUMBER:
            continue
        at, stop = starts[i], stops[i]
        negative = at < stop and data[at] == _MINUS
        at += at < stop and (negative or data[at] == _PLUS)
        first, style, digits, mantissa, exponent = at, WHOLE, 0, 0, 0
        while at < stop:
            byte = data[at]
            if _ZERO <= byte <= _NINE:
                mantissa = min(mantissa * 10 + byte - _ZERO, 1 << 54)
                digits += 1
                exponent -= style != WHOLE
            elif (byte != _POINT and byte != _COMMA) or style != WHOLE:
                break
            else:
                thousands = digits > 0 and data[first] != _ZERO and _digits_at(data, at + 1, stop) == 3
                if not mark or byte == mark:
                    style = WITH_POINT if byte == _POINT else WITH_COMMA
                    style += thousands and digits <= 3
                elif not thousands:
                    break
            at += 1
        if digits and at < stop and _begins_an_exponent(data, at, stop):
            sign = -1 if at + 1 < stop and data[at + 1] == _MINUS else 1
            at += 2 if at + 1 < stop and (sign < 0 or data[at + 1] == _PLUS) else 1
            count = digits = _digits_at(data, at, stop)
            power = 0
            for digit in range(at, at + count):
                power = min(power * 10 + data[digit] - _ZERO, 1 << 30)
            at, exponent = at + count, exponent + sign * power
        styles[i], values[i] = style, 0.0
        if at < stop or not digits:
            styles[i] = NO_NUMBER
        elif mantissa <= 1 << 53 and abs(exponent) < len(powers):
            size = mantissa * powers[exponent] if exponent >= 0 else mantissa / powers[-exponent]
            values[i] = -size if negative and mantissa else size
        else:
            values[i], end = np.nan, stop
            for at in range(stop - 1, first - 1, -1):
                separator = data[at] == _POINT or data[at] == _COMMA
                if not separator or not mark or data[at] == mark:
                    end -= 1
                    tidy[end] = _POINT if separator else _LETTER_E if data[at] | 32 == _LETTER_D else data[at]
            for at in range(starts[i], end):
                tidy[at] = _MINUS if negative and at == starts[i] else _ZERO


def parse_weights(texts: Strings, decimal: str | None) -> tuple[Floats, Bytes]:
    """Correctly rounded values, and how each was written."""
    values = np.empty(len(texts))
    styles = np.full(len(texts), NO_NUMBER, np.uint8)
    if decimal != "," and len(texts.data) >= 16:
        _short_decimals(texts.data, texts.starts, texts.stops, np.empty(3 * _CHUNK, np.int64), values, styles)
    if styles.max(initial=0) < NO_NUMBER:
        return values, styles
    tidy = np.empty_like(texts.data)
    _decimals(texts.data, texts.starts, texts.stops, ord(decimal or "\0"), _POWERS_OF_TEN, values, styles, tidy)
    if len(hard := np.flatnonzero(np.isnan(values))):
        from mmrank.arrays import arrow

        spelled = arrow.to_arrow(Strings(tidy, texts.starts, texts.stops)[hard])
        values[hard] = arrow.to_numbers(spelled.cast("float64"), np.float64)
    return values, styles
