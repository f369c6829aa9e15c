"""From the command line to checked cells."""
