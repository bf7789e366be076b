"""The parts of ``make bench``. Each has a ``main`` that fills its places in docs/performance.md."""
