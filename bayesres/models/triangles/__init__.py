"""Models of paid, and of paid and incurred, triangles."""
