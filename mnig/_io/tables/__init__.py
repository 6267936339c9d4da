"""Users' tables: reading files, choosing their columns, and writing them out with results."""
