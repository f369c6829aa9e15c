"""The sequential engine, which treats every subject in order of arrival."""
