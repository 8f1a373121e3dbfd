"""Several daemons on one site. PostgreSQL gives each transformer one owner at a time."""
