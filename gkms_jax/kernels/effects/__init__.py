"""Mediation effects and their resamples."""
