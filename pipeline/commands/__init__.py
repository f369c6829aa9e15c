"""The commands that work on finished sweeps: `fucb rerun`, `fucb list` and `fucb prune`."""
