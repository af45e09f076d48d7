"""Files as a crash, a broken copy or a slip in an editor leaves them."""

import random
import re
import resource
from contextlib import contextmanager
from pathlib import Path

import psutil

from bids_app.errors import InputError

BYTES = (b"\0" * 4, b"\xff" * 4, b"\xff\xff\xff\x7f", b"\0\0\0\x80", b"\x7f\x7f", b"\1\0", b"\0" * 64)
WORDS = (b"", b"0", b"-1", b"1e999", b"nan", b"9" * 30, b"9" * 400, b"19999999", b"null", b"[]", b"x", b'"', b"\n")
SPARE_MEMORY = 2**30  # bytes; the files are of some kilobytes


def damaged(content, rng):
    """Mostly near the start, where the header is."""
    at, way = int(rng.random() ** rng.choice([1, 3, 6]) * len(content)), rng.randrange(6)
    if way == 0:
        return content[:at]
    if way == 1:
        return content[:at] + content[max(at + rng.randint(-40, 40), 0) :]
    if way < 5 and b"\0" not in content[:64] and (words := list(re.finditer(rb"[\w.]+", content[:2048]))):
        word = rng.choice(words)
        return content[: word.start()] + rng.choice([*WORDS, rng.choice(words)[0]]) + content[word.end() :]
    garbage = rng.choice(BYTES) if way % 2 else rng.randbytes(1)
    return content[:at] + garbage + content[at + len(garbage) :]


def damages(folder, rounds):
    """Damage one of the folder's files at a time, and then restore it."""
    files, rng = {file: file.read_bytes() for file in sorted(folder.rglob("*")) if file.is_file()}, random.Random(0)
    for file in rng.choices(list(files), k=rounds):
        file.write_bytes(damaged(files[file], rng))
        yield file
        file.write_bytes(files[file])


def assert_damage_is_explained(read, folder, rounds=20):
    """`read()` succeeds, or names a file of the folder, a cause and a remedy; and it needs little memory."""
    read()
    with little_memory():
        for _ in damages(folder, rounds):
            try:
                read()
            except InputError as error:
                assert Path(error.path).is_relative_to(folder) and error.cause and error.remedy


@contextmanager
def little_memory():
    before = resource.getrlimit(resource.RLIMIT_AS)
    resource.setrlimit(resource.RLIMIT_AS, (psutil.Process().memory_info().vms + SPARE_MEMORY, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_AS, before)


def zero_the_text(path):
    """Of an HDF5 file, as a lost sector does. The library on its own would read it for ever."""
    content = path.read_bytes()
    at = content.index(b"GCOL") + 16
    path.write_bytes(content[:at] + bytes(512) + content[at + 512 :])
