"""The connection to a broker, with its acknowledgements and rate limits."""
