"""A sweep's tables and findings as text for people."""
