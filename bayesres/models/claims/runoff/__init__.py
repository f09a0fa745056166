"""The one driver that simulates claims to their closure, and the ledger of what they pay."""
