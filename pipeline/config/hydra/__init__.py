"""From the command line to one plain config for each cell, through Hydra."""
