"""Treatment allocation for real subjects: names, a record, a file and an analysis."""

from fucbcore.allocator.allocator import Allocator as Allocator
