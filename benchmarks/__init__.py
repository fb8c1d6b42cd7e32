"""Measurements behind docs/benchmarks.md. Run one with `python -m benchmarks.NAME`."""

import os

# Or a first call would be timed with the programs that an earlier run compiled.
os.environ.setdefault("GKMS_CACHE", "off")
