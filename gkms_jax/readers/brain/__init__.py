"""Brain volumes, surfaces and connectomes, and FreeSurfer's measures."""
