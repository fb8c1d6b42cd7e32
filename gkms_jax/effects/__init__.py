"""Direct, indirect and total effects of an exposure through chosen mediators."""
