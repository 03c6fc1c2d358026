"""Read maps and scans that are named directly and lie in no BIDS dataset."""
