"""Brain images and FreeSurfer's measures."""
