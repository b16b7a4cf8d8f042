"""pgpointcloud's "significant bits" codec: only the low bits that differ within a patch."""

import numba
import numpy as np


@numba.njit(cache=True)
def pack_bits(values: np.ndarray) -> np.ndarray:
    """The count of bits that vary, the bits that do not, and then each value's, highest first."""
    varying = 0
    for value in values:
        varying |= value ^ values[0]
    bits = 0
    while varying >> bits:
        bits += 1
    mask = (1 << bits) - 1
    words = np.zeros(2 + bits * len(values) // 32 + 2, np.uint32)  # the server reads a word ahead
    words[0], words[1] = bits, values[0] & ~mask
    at, pending, pending_bits = 2, 0, 0
    for value in values:
        pending = pending << bits | value & mask
        pending_bits += bits
        if pending_bits >= 32:
            pending_bits -= 32
            words[at] = pending >> pending_bits & 0xFFFFFFFF
            at += 1
    words[at] = pending << 32 - pending_bits & 0xFFFFFFFF
    return words


@numba.njit(cache=True)
def unpack_bits(words: np.ndarray, values: np.ndarray) -> None:
    """Fill `values`, which are unsigned and as wide as the words."""
    one, width = np.uint64(1), np.uint64(8 * words.itemsize)
    bits, common = np.uint64(words[0]), np.uint64(words[1])
    mask = ~np.uint64(0) >> np.uint64(64) - bits if bits else np.uint64(0)
    at, word, unread = one, np.uint64(0), np.uint64(0)
    for i in range(len(values)):
        if unread >= bits:
            unread -= bits
            value = word >> unread
        else:  # the value ends in the next word
            lacking, at = bits - unread, at + one
            value = word << one << lacking - one  # in two shifts, since one of 64 bits does nothing
            word, unread = np.uint64(words[at]), width - lacking
            value |= word >> unread
        values[i] = common | value & mask
