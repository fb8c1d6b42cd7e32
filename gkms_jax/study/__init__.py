"""Users' inputs as one validated record: alignment, encoding, missing data and redundancy."""
