"""A study's files to a row for each person and day."""
