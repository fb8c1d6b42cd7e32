"""Users' files to the inputs of an analysis, and results to files."""
