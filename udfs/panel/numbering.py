"""Numbers ids as they stream by. They are compared in full, so two ids never share a number.

A *key* is an id as a row of 64-bit words. Keys are in the order that DuckDB gives the ids.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..jit import Integers, kernel
from ..lanes import prefetch

Keys = NDArray[np.uint64]
Bytes = NDArray[np.uint8]

_SIGN = np.uint64(2**63)
_ONE, _ALL = np.uint64(1), np.uint64(2**64 - 1)
_ONES, _SEVENS = np.uint64(0x0101010101010101), np.uint64(0x7F7F7F7F7F7F7F7F)
_LOW, _HALF = np.uint64(2**32 - 1), np.uint64(32)
_MIX = np.uint64(0x9E3779B97F4A7C15)
# So many keys ahead, the slot is fetched. At half of that, the key that it points to.
_AHEAD = 32


def keys_of_integers(ids: Integers) -> Keys:
    return (ids.view(np.uint64) ^ _SIGN)[:, None]


def integers_of_keys(keys: Keys) -> Integers:
    return (keys[:, 0] ^ _SIGN).view(np.int64)


def words_for(start: Integers) -> int:
    """The length of the keys of some texts."""
    return -(-int(np.diff(start).max(initial=1)) // 8)


def keys_of_texts(start: Integers, utf8: Bytes, words: int) -> Keys:
    """Each byte is raised by one, which UTF-8 has room for. So only padding is zero."""
    used = utf8[start[0] : start[-1]]
    letters = np.zeros(len(used) // 8 + words + 2, ">u8")
    letters.view(np.uint8)[: len(used)] = used
    keys = np.empty((len(start) - 1, words), np.uint64)
    _cut(start.astype(np.int64) - start[0], letters.astype(np.uint64), keys)
    return keys


def texts_of_keys(keys: Keys) -> tuple[Integers, Bytes]:
    """Where each text starts, and the bytes of all."""
    start, letters = np.zeros(len(keys) + 1, np.int64), np.zeros(keys.size + 2, np.uint64)
    _string_together(keys, start, letters)
    return start, letters[: start[-1] // 8 + 1].astype(">u8").view(np.uint8)


class Numbering:
    """A hash table that gives each new key the next number. It grows past the `expected` keys."""

    def __init__(self, expected: int = 0) -> None:
        self.count, self._expected = 0, expected
        self._keys, self._slots = np.zeros((0, 1), np.uint64), np.zeros(0, np.uint64)

    @property
    def keys(self) -> Keys:
        """By their numbers."""
        return self._keys[: self.count]

    def __call__(self, keys: Keys) -> Integers:
        """The keys may be longer than earlier ones, and not shorter."""
        most, words = self.count + len(keys), keys.shape[1]
        if most > len(self._keys) or words > self._keys.shape[1]:
            known = self.keys
            size = 2 << max(most, self._expected).bit_length()
            self._keys = np.zeros((size * 2 // 3, words), np.uint64)
            self._slots = np.zeros(size, np.uint64)
            self._keys[: self.count, : known.shape[1]] = known
            _number(self._slots, self._keys, 0, self.keys)
        numbers, self.count = _number(self._slots, self._keys, self.count, keys)
        return numbers


def in_order(keys: Keys) -> tuple[Keys, Integers]:
    """Distinct keys in rising order, and the place there of each."""
    order = np.argsort(keys[:, 0]) if keys.shape[1] == 1 else np.lexsort(keys.T[::-1])
    place = np.empty(len(keys), np.int32)
    place[order] = np.arange(len(keys), dtype=np.int32)
    return keys.take(order, axis=0), place


@kernel
def _number(slots: Keys, known: Keys, count: int, keys: Keys) -> tuple[Any, int]:
    """A slot has the upper half of a hash, and in its lower half the key's number plus one."""
    size, words = keys.shape
    hashes, numbers = np.empty(size + _AHEAD, np.uint64), np.empty(size, np.int32)
    for i in range(size + _AHEAD):
        mixed = np.uint64(0)
        for word in range(words if i < size else 0):
            mixed = (mixed ^ keys[i, word]) * _MIX
            mixed = (mixed ^ mixed >> _HALF) * _MIX
            mixed ^= mixed >> _HALF
        hashes[i] = mixed
    mask = np.uint64(len(slots) - 1)
    for i in range(size):
        prefetch(slots, hashes[i + _AHEAD] & mask)
        prefetch(known, (np.int64(slots[hashes[i + _AHEAD // 2] & mask] & _LOW) - 1) * words)
        slot, tag = hashes[i] & mask, hashes[i] & ~_LOW
        while slots[slot]:
            number = np.int64(slots[slot] & _LOW) - 1
            if slots[slot] & ~_LOW == tag:
                same = True
                for word in range(words):
                    same &= known[number, word] == keys[i, word]
                if same:
                    break
            slot = (slot + _ONE) & mask
        else:
            number, count = np.int64(count), count + 1
            slots[slot] = tag | np.uint64(count)
            for word in range(words):
                known[number, word] = keys[i, word]
        numbers[i] = number
    return numbers, count


@kernel
def _cut(start: Integers, letters: Keys, keys: Keys) -> None:
    """A word is shifted in two steps, because a shift by all its 64 bits is undefined."""
    for i in range(len(keys)):
        for word in range(keys.shape[1]):
            first = start[i] + 8 * word
            at, shift = np.uint64(first >> 3), np.uint64(8 * (first & 7))
            whole = letters[at] << shift | letters[at + _ONE] >> _ONE >> (np.uint64(63) - shift)
            half = np.uint64(4 * min(max(start[i + 1] - first, 0), 8))
            keys[i, word] = (whole + _ONES) & ~(_ALL >> half >> half)


@kernel
def _string_together(keys: Keys, start: Integers, letters: Keys) -> None:
    filled, seven = np.int64(0), np.uint64(7)
    for i in range(len(keys)):
        for word in range(keys.shape[1]):
            # 1 in each byte that is not padding.
            used = ((keys[i, word] & _SEVENS) + _SEVENS | keys[i, word]) >> seven & _ONES
            at, shift = np.uint64(filled >> 3), np.uint64(8 * (filled & 7))
            letters[at] |= (keys[i, word] - used) >> shift
            letters[at + _ONE] = (keys[i, word] - used) << _ONE << (np.uint64(63) - shift)
            filled += np.int64(used * _ONES >> np.uint64(56))
        start[i + 1] = filled
