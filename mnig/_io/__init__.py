"""Files that are read and written, and ArviZ."""
