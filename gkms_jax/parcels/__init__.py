"""Test the means of parcels, where neighbouring mediators are too alike to be told apart."""
