"""Several files, joined on subject ID."""
