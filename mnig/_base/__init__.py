"""Checks of arguments and of optional imports, and threads."""
