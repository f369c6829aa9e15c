"""From columns of text to the rows that count, and their numbers, dates and categories."""
