"""Notice a truncated classic NetCDF file, from which netCDF4 would read zeros."""

import math
from pathlib import Path
from typing import BinaryIO

# Bytes of a count and of an offset, in CDF-1, CDF-2 and CDF-5.
_WIDTHS = {b"CDF\x01": (4, 4), b"CDF\x02": (4, 8), b"CDF\x05": (8, 8)}
# Bytes of a value, by the number of its type.
_VALUE_BYTES = dict(enumerate((1, 1, 2, 4, 4, 8, 1, 2, 4, 8, 8), start=1))


def check_whole(path: Path) -> None:
    """Raise if a classic file is shorter than its header says; pass any other file."""
    with path.open("rb") as file:
        if (widths := _WIDTHS.get(file.read(4))) is None:
            return
        needed = _end_of_data(file, *widths)
    if (size := path.stat().st_size) < needed:
        raise OSError(f"it is truncated, at {size} of {needed} bytes; copy it again")


def _padded(size: int) -> int:
    return size + -size % 4


def _end_of_data(file: BinaryIO, count_width: int, offset_width: int) -> int:
    """Walk through the header, and return the offset after the last value."""

    def number(width: int = count_width) -> int:
        if len(raw := file.read(width)) < width:
            raise OSError("it is truncated within its header; copy it again")
        return int.from_bytes(raw)

    def skip_values(value_bytes: int = 1) -> None:
        file.seek(_padded(number() * value_bytes), 1)

    def items() -> range:
        number(4)  # The tag of the list.
        return range(number())

    def skip_attributes() -> None:
        for _ in items():
            skip_values()
            skip_values(_VALUE_BYTES[number(4)])

    records = number()
    lengths = []
    for _ in items():
        skip_values()
        lengths.append(number())
    skip_attributes()
    ends, per_record = [0], []
    for _ in items():
        skip_values()
        shape = [lengths[number()] for _ in range(number())]
        skip_attributes()
        size = _VALUE_BYTES[number(4)] * math.prod(filter(None, shape))
        number()  # The size as stored, which overflows for large variables.
        end = number(offset_width) + size
        if 0 in shape:  # The length of the unlimited dimension is given as 0.
            per_record.append((end, size))
        else:
            ends.append(end)
    if records and per_record:
        sizes = [size for _, size in per_record]
        stride = sum(map(_padded, sizes)) if sizes[1:] else sizes[0]
        ends.append(max(per_record)[0] + (records - 1) * stride)
    return max(ends)
