"""Opening HDF5 files that may be damaged.

Text lies in "global heaps". Where a crash or a broken copy has left zeros in one, the HDF5 library loops for ever, and
not even Ctrl-C ends it. So the text is first read through a file that checks each heap before the library sees it.
"""

import io
import os
import struct
from contextlib import suppress
from pathlib import Path
from typing import Any

import h5py

SIGNATURE = b"GCOL\x01"
HEADER = struct.Struct("<H6xI4x")  # of a heap and of each object in it: a number, and a size in bytes
MAX_TEXTS = 2**20  # in one dataset; a damaged length can claim any number


def open_hdf5(path: Path) -> h5py.File:
    """For reading. Like h5py, it raises OSError for a damaged file."""
    with _Checked(path) as checked:
        with suppress(Exception), h5py.File(checked) as file:  # any other damage is for the reader to explain
            _read_texts("/", file)
            file.visititems(_read_texts)
        if checked.is_damaged:
            raise OSError("the part that holds its text is overwritten")
    return h5py.File(path)


def _read_texts(_: str, node: Any) -> None:
    for name in node.attrs:
        with suppress(Exception):
            node.attrs[name]
    with suppress(Exception):
        is_text = isinstance(node, h5py.Dataset) and node.dtype.hasobject and node.size <= MAX_TEXTS
        if is_text and not node.external and not node.is_virtual:
            node[()]


class _Checked(io.FileIO):
    is_damaged = False

    def readinto(self, buffer: Any) -> int:
        start, count = self.tell(), super().readinto(buffer) or 0
        if bytes(buffer[: len(SIGNATURE)]) == SIGNATURE and not self._is_whole_heap(start):
            self.is_damaged = True
            raise OSError
        return count

    def _is_whole_heap(self, start: int) -> bool:
        """Whether its objects lead to its end. Number 0 is the free space, whose size includes its header."""
        at, end = start + HEADER.size, start + self._header(start)[1]
        while at + HEADER.size <= end:
            number, size = self._header(at)
            if not (step := HEADER.size + size + -size % 8 if number else size):
                return False
            at += step
        return at <= end

    def _header(self, at: int) -> tuple[int, int]:
        return HEADER.unpack(os.pread(self.fileno(), HEADER.size, at).ljust(HEADER.size, b"\0"))
