"""One matrix, on the host: its lowest eigenpairs, and whether any lie below a level. No t."""
