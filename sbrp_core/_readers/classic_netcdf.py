"""How long a netCDF-3 file should be, from its header (formats CDF-1, CDF-2 and CDF-5)."""

import math
import os
from typing import BinaryIO, final

from sbrp_core._readers.opening import PathLike

_TYPE_BYTES = {1: 1, 2: 1, 3: 2, 4: 4, 5: 4, 6: 8, 7: 1, 8: 2, 9: 4, 10: 8, 11: 8}
_LONGEST_NAME = 256
_MOST_DIMENSIONS = 1024


def promised_size(path: PathLike) -> int | None:
    """The offset just past the last value; None if the header itself is cut short or damaged."""
    with open(path, "rb") as file:
        try:
            return _end_of_data(_Header(file))
        except (EOFError, LookupError):
            return None


def _padded(size: int) -> int:
    return size + -size % 4


@final
class _Header:
    """A cursor over the big-endian fields of the header."""

    def __init__(self, file: BinaryIO) -> None:
        self._file, self._size = file, os.fstat(file.fileno()).st_size
        version = file.read(4)[3]
        self._count_bytes = 8 if version == 5 else 4
        self.offset_bytes = 4 if version == 1 else 8

    def integer(self, size: int = 4) -> int:
        field = self._file.read(size)
        if len(field) < size:
            raise EOFError
        return int.from_bytes(field, "big")

    def count(self, at_most: float = math.inf) -> int:
        count = self.integer(self._count_bytes)
        if count > at_most:
            raise EOFError
        return count

    def named_items(self) -> range:
        self.integer()  # the tag of the list
        return range(self.count(self._size))

    def skip_name(self) -> None:
        length = self.count(_LONGEST_NAME)
        if not length:
            raise EOFError
        self._file.seek(_padded(length), os.SEEK_CUR)

    def skip_attributes(self) -> None:
        for _ in self.named_items():
            self.skip_name()
            item_bytes = _TYPE_BYTES[self.integer()]
            self._file.seek(_padded(item_bytes * self.count(self._size)), os.SEEK_CUR)


def _end_of_data(header: _Header) -> int:
    records = header.count()
    lengths = []
    for _ in header.named_items():
        header.skip_name()
        lengths.append(header.count())
    header.skip_attributes()
    ends, slabs = [0], []
    for _ in header.named_items():
        header.skip_name()
        shape = [lengths[header.count()] for _ in range(header.count(_MOST_DIMENSIONS))]
        header.skip_attributes()
        size = _TYPE_BYTES[header.integer()] * math.prod(filter(None, shape))
        header.count()  # the padded size, which overflows for large variables
        begin = header.integer(header.offset_bytes)
        if shape and shape[0] == 0:  # a length of zero marks the record dimension
            slabs.append((begin, size))
        else:
            ends.append(begin + size)
    # Records interleave the variables, each padded unless it is the only one.
    stride = slabs[0][1] if len(slabs) == 1 else sum(_padded(size) for _, size in slabs)
    ends += [begin + (records - 1) * stride + size for begin, size in slabs if records]
    return max(ends)
