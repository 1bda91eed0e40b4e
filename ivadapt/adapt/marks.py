"""A mark in a table of parameters, which tells what adapter estimated them.

The table must stay a plain ark, so the mark is the seventh significant digit of each entry's first
few fractional values. That is the last digit of Kaldi's text form, so the mark survives pipes and
copies, in binary or text, and it moves a value by under one part in 100,000.

The digits repeat a three-digit code, scrambled by the key and the position. In a table that is not
marked they are random, so they do not repeat, and nothing is concluded.
"""

import hashlib
import zlib
from collections.abc import Iterable, Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np

from ivadapt.adapt.adapter import Adapter, FeatureAdapter
from ivadapt.arrays import Floats
from ivadapt.io.bundle import Bundle

_CODE_DIGITS = 3
_MARKED_VALUES = 16  # of each entry
# Between these, every number of seven digits is a float32 of its own.
_SMALLEST, _LARGEST = 1e-3, 1e5


class _Slot(NamedTuple):
    """A value that bears the code's digit `place`, plus `offset`. `text` is like 1.234567e-01."""

    position: int
    text: str
    place: int
    offset: int


def code_of(adapter: Adapter, bundle: Bundle | None) -> str | None:
    """The code of a method's class, model and file.

    A feature transform that needs no file has none, since Kaldi's users carry those between models.
    """
    if bundle is None and isinstance(adapter, FeatureAdapter):
        return None
    checksum = zlib.crc32(f"{type(adapter).__name__} {adapter.model.gmm.fingerprint}".encode())
    if bundle is not None:
        for name in sorted(bundle.keys()):
            checksum = zlib.crc32(np.ascontiguousarray(bundle.array(name)).data, checksum)
    return f"{checksum % 10**_CODE_DIGITS:0{_CODE_DIGITS}d}"


def mark(key: str, params: Floats, code: str) -> Floats:
    """A float32 copy of one entry's parameters, which bears `code`."""
    marked = np.array(params, np.float32)
    for position, text, place, offset in _slots(key, params):
        digit = (int(code[place]) + offset) % 10
        marked.flat[position] = float(f"{text[:-5]}{digit}{text[-4:]}")
    return marked


def bears_other_code(entries: Iterable[tuple[str, Floats]], code: str, least_repeats: int) -> bool:
    """Whether the entries are all marked with one code, which is not `code`.

    Unmarked entries are taken for such with a chance of 10 ** -least_repeats, at most.
    """
    found = [
        (slot.place, (int(slot.text[-5]) - slot.offset) % 10)
        for key, params in entries
        for slot in _slots(key, params)
    ]
    digits = dict(found)
    is_marked = len(set(found)) == len(digits) <= len(found) - least_repeats
    return is_marked and any(int(code[place]) != digit for place, digit in digits.items())


def _slots(key: str, params: Floats) -> Iterator[_Slot]:
    """Whole numbers, such as indices and neutral values, are left alone.

    Values are chosen by their first six digits, so marking does not change the choice.
    """
    values = np.asarray(params, np.float32).ravel()
    scramble = hashlib.sha256(key.encode("utf-8", "surrogateescape")).digest()
    near = np.flatnonzero((values != np.round(values)) & (np.abs(values) > _SMALLEST / 2))
    texts = ((int(position), f"{values[position]:.6e}") for position in near)
    usable = (item for item in texts if _is_fraction(abs(float(item[1][:-5] + item[1][-4:]))))
    for number, (position, text) in enumerate(islice(usable, _MARKED_VALUES)):
        yield _Slot(position, text, (scramble[-1] + number) % _CODE_DIGITS, scramble[number])


def _is_fraction(size: float) -> bool:
    return _SMALLEST <= size < _LARGEST and not size.is_integer()
