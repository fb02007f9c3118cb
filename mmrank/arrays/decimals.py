"""Decimal numbers from their text, correctly rounded."""

import numpy as np

from mmrank.arrays.strings import Strings
from mmrank.native import Bytes, Floats, Longs, helper, kernel_for

_ZERO, _NINE, _POINT, _COMMA, _PLUS, _MINUS, _LETTER_D, _LETTER_E = b"09.,+-de"
_POWERS_OF_TEN = np.array([10**power for power in range(23)], np.float64)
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


@kernel_for("weights")
def _decimals(
    data: Bytes, starts: Longs, stops: Longs, mark: int, powers: Floats, values: Floats, styles: Bytes, tidy: Bytes
) -> None:
    """Check each number's form. If one multiplication or division rounds it correctly, give its value, else NaN.

    `tidy`, a copy of `data`, gets each number in the form that Arrow reads, with zeros in front to keep its length.
    """
    for i in range(len(starts)):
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
    values, styles, tidy = np.empty(len(texts)), np.empty(len(texts), np.uint8), np.empty_like(texts.data)
    _decimals(texts.data, texts.starts, texts.stops, ord(decimal or "\0"), _POWERS_OF_TEN, values, styles, tidy)
    if len(hard := np.flatnonzero(np.isnan(values))):
        from mmrank.arrays import arrow

        spelled = arrow.to_arrow(Strings(tidy, texts.starts, texts.stops)[hard])
        values[hard] = arrow.to_numbers(spelled.cast("float64"), np.float64)
    return values, styles
