"""From a file in any supported format to columns of text."""
