"""The measurements behind every figure in the manual. `make benchmarks` runs them."""
