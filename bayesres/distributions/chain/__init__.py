"""The laws of the paid-incurred chain: of each origin's log ratios, and of the amounts."""
