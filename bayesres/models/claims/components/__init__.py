"""The parts that claim models share: arrivals, closure, frequency, severity and state."""
