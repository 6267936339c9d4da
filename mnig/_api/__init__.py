"""`fit`, and the results that users hold."""
