"""Each driver's month: what it holds, how it is added up, and how it is printed."""
