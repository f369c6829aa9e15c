"""From stored results to the tables of a sweep, and back. Nothing here simulates."""
