"""One table in any format to named, typed columns."""
