"""The laws of a claim's development in discrete time: its waits, and its vector of amounts."""
