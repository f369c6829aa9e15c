"""The binwise engine, which runs bins apart, and a sample of them if there are many."""
