"""Ways to make a program smaller before it is solved."""
