"""Words, tables and pages for people."""
