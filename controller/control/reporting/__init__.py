"""Plans, receipts, statuses and the records to store."""
