# Every subject, in order of arrival.
kind: sequential
