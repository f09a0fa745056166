"""Models of single claims and their payments, and the components they share."""
