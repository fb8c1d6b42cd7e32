"""The conditional rule: a p-value for each path, and a selection from the two.

p-values are kept as logarithms, since strong evidence underflows in float32.
"""
