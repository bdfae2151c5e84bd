"""The files that mam reads and writes."""
