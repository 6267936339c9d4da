"""The command line: its arguments, its commands, and the files it reads and writes."""
