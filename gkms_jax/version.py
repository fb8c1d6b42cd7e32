__version__ = "0.3.0"

#: Goes up whenever the same data and seed can give another selection.
RESULTS_VERSION = 3
