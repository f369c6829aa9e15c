"""Running tasks on Ray, and getting the code to its workers."""
