"""The files of a study: what is read, and what is written."""
