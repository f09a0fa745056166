"""Files for a reviewer."""
