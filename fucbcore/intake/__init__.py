"""What an `Allocator` needs for real subjects: names, a record, a file and an analysis."""
