"""One file for each table format. `opening.FORMATS` lists them."""
