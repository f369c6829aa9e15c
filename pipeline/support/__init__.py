"""What all stages share: errors, the tables' schema, files and child processes."""
