"""The experiments of Jin, Tang and Ghosh (2013), section VI."""
