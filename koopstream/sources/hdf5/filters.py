"""HDF5's standard filters, undone without the library, so that threads work side by side."""

import deflate
import numpy as np
from h5py import h5z
from numpy.typing import NDArray

KNOWN = frozenset({h5z.FILTER_DEFLATE, h5z.FILTER_SHUFFLE, h5z.FILTER_FLETCHER32})

_MODULUS = 65535


def unfilter(
    data: NDArray[np.uint8], filters: tuple[int, ...], skipped: int, itemsize: int, size: int
) -> NDArray:
    """The `size` bytes of a chunk. Bit i of `skipped` is set if its writer left out filter i.

    Raises:
        ValueError: The chunk is damaged.
    """
    for position in reversed(range(len(filters))):
        if skipped >> position & 1:
            continue
        if filters[position] == h5z.FILTER_DEFLATE:
            data = _inflate(data, size)
        elif filters[position] == h5z.FILTER_SHUFFLE:
            data = _unshuffle(data, itemsize)
        else:
            data = _verify(data)
    if len(data) != size:
        raise ValueError(f"a chunk has {len(data):,} bytes instead of {size:,}")
    return data


def _inflate(data: NDArray[np.uint8], size: int) -> NDArray[np.uint8]:
    try:
        # libdeflate is a quarter faster than zlib. The room is for a checksum that was compressed too.
        return np.frombuffer(deflate.zlib_decompress(data.data, size + 4), np.uint8)
    except deflate.DeflateError as error:
        raise ValueError(f"a chunk does not decompress ({error})") from error


def _unshuffle(data: NDArray[np.uint8], itemsize: int) -> NDArray[np.uint8]:
    """Shuffled data has the first bytes of all values, then the second bytes, and so on."""
    count = len(data) // itemsize
    whole = count * itemsize
    result = np.empty_like(data)
    for byte in range(itemsize):  # Several times as fast as one transposing copy.
        result[byte:whole:itemsize] = data[byte * count : (byte + 1) * count]
    result[whole:] = data[whole:]
    return result


def _verify(data: NDArray[np.uint8]) -> NDArray[np.uint8]:
    """The data without its Fletcher checksum: the sums of its 16-bit words and of their running totals."""
    body, stored = data[:-4], int.from_bytes(data[-4:].tobytes(), "little")
    words = (np.append(body, np.uint8(0)) if len(body) % 2 else body).view(">u2")
    first = second = 0
    for start in range(0, len(words), 1 << 16):  # In pieces, whose sums cannot overflow.
        totals = np.cumsum(words[start : start + (1 << 16)], dtype=np.int64)
        second += first * len(totals) + int(totals.sum())
        first += int(totals[-1])
    if (first - (stored & 0xFFFF)) % _MODULUS or (second - (stored >> 16)) % _MODULUS:
        raise ValueError("a chunk fails its checksum")
    return body
