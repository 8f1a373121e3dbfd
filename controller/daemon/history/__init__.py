"""Recording load, stays and problems for the history's page."""
