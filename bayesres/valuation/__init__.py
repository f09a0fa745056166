"""The results of a run: of one line, of several, and of a batch."""
