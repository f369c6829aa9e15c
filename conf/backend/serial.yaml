# This process alone.
kind: serial
