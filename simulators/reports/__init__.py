"""Self-contained HTML reports, and the CSV files that go with them."""
