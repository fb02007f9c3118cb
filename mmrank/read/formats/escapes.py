"""The backslash escapes of N-Triples."""

from mmrank.native import Bytes, helper

BACKSLASH = ord("\\")
_SMALL_U, _CAPITAL_U, _B, _F, _N, _R, _T, _QUOTE, _SLASH = b'uUbfnrt"/'


@helper
def _hexadecimal(data: Bytes, at: int, count: int, stop: int) -> int:
    """The value of so many digits, or -1."""
    value = 0
    for i in range(at, at + count):
        if i >= stop:
            return -1
        digit = data[i] - 48 if data[i] < 58 else (data[i] | 32) - 87
        if not 0 <= digit < 16 or (data[i] >= 58 and digit < 10):
            return -1
        value = value << 4 | digit
    return value


@helper
def _write_utf8(data: Bytes, at: int, code: int) -> int:
    following = (code > 0x7F) + (code > 0x7FF) + (code > 0xFFFF)
    data[at] = (0xFF80 >> following & 0xFF | code >> 6 * following) if following else code
    for i in range(following):
        data[at + 1 + i] = 0x80 | code >> 6 * (following - 1 - i) & 0x3F
    return at + 1 + following


@helper
def _control(letter: int) -> int:
    """What a letter after a backslash stands for, or -1."""
    if letter == _B:
        return 8
    if letter == _T:
        return 9
    if letter == _N:
        return 10
    if letter == _F:
        return 12
    if letter == _R:
        return 13
    return letter if (letter == _QUOTE) | (letter == _SLASH) | (letter == BACKSLASH) else -1


@helper
def unescape(data: Bytes, at: int, stop: int) -> int:
    """Replace the escapes in place, which never lengthens the text. Returns its new end, or -1 if one is bad."""
    end = at
    while at < stop:
        if data[at] != BACKSLASH:
            data[end] = data[at]
            at, end = at + 1, end + 1
            continue
        digits = 4 if data[at + 1] == _SMALL_U else 8 if data[at + 1] == _CAPITAL_U else 0
        code = _hexadecimal(data, at + 2, digits, stop) if digits else _control(data[at + 1])
        at += 2 + digits
        if 0xD800 <= code < 0xDC00 and at + 6 <= stop and data[at] == BACKSLASH and data[at + 1] == _SMALL_U:
            low = _hexadecimal(data, at + 2, 4, stop)
            code = 0x10000 + (code - 0xD800 << 10) + low - 0xDC00 if 0xDC00 <= low < 0xE000 else -1
            at += 6
        if not 0 <= code <= 0x10FFFF or 0xD800 <= code < 0xE000 or at > stop:
            return -1
        end = _write_utf8(data, end, code)
    return end
