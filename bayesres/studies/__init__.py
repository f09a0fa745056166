"""Study files: a fit written down as data, with any published figures to set beside it."""
