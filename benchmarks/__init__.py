"""Benchmarks and their peers run on one thread, since idle threads spin and that counts as CPU time."""

import os

from bids_app.engine.environment import THREAD_VARIABLES

os.environ.update(dict.fromkeys(THREAD_VARIABLES, "1"))  # before any library that reads them is loaded
