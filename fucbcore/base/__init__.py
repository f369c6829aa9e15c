"""What everything else builds on: components, errors, checks, arrays, laws and numerics."""
