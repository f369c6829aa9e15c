"""How a trial's arms were assigned and its rows were sampled."""
