"""What is expected of the base load and of the cars still to come."""
