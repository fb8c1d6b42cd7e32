"""From a study to the selected mediators."""
