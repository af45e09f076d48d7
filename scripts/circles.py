"""Fails if modules import each other. import-linter compares siblings, and so misses a circle through an `__init__`."""

from graphlib import TopologicalSorter

import grimp

if __name__ == "__main__":
    graph = grimp.build_graph("bids_app", cache_dir=None)
    TopologicalSorter({module: graph.find_modules_directly_imported_by(module) for module in graph.modules}).prepare()
