__version__ = "0.2.0"

#: Goes up whenever the same data and seed can give another selection.
RESULTS_VERSION = 2
