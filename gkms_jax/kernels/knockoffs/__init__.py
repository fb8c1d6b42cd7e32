"""Models of the mediators, and knockoffs drawn from them."""
