"""From claims to the ledger and the verdict."""
