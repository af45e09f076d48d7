"""The pages' templates. Each step is a new process, so they are compiled once into the work directory."""

import os
from contextlib import suppress
from pathlib import Path
from typing import Any

import jinja2
from jinja2.bccache import Bucket

ASSETS = Path(__file__).with_name("assets")


class _Compiled(jinja2.FileSystemBytecodeCache):
    """A file that cannot be read or written only costs time."""

    def load_bytecode(self, bucket: Bucket) -> None:
        with suppress(Exception):
            super().load_bytecode(bucket)

    def dump_bytecode(self, bucket: Bucket) -> None:
        with suppress(OSError):
            super().dump_bytecode(bucket)


def page_environment(**options: Any) -> jinja2.Environment:
    compiled = _Compiled(folder) if (folder := os.environ.get("EACSUITE_PAGE_CACHE")) else None
    return jinja2.Environment(
        loader=jinja2.FileSystemLoader(ASSETS), autoescape=True, bytecode_cache=compiled, **options
    )
