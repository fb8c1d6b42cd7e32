"""Pure JAX: arrays and keys in, arrays out.

Variables are in rows here: a block of p variables measured on n subjects has shape (p, n), so that
picking or sorting variables touches contiguous memory.
"""
