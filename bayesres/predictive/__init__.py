"""Everything that follows from simulated future payments."""
