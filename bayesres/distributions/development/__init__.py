"""The laws of a claim's development in discrete time: its delays, and its vector of amounts."""
