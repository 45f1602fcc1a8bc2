"""The ways in which a table can hold a study's data."""
