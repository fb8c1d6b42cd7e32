"""Compile the programs of real calls for an A100, with no GPU present: `make gpu-compile`."""
