"""Results folders and their files."""
