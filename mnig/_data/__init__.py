"""Users' rows: converted, cut into blocks, and whitened."""
