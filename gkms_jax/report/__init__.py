"""Results to figures and to one self-contained page."""
