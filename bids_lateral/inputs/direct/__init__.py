"""Read maps and scans that are given directly, not found in a BIDS dataset."""
