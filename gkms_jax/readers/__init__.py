"""Users' files to the inputs of an analysis."""
