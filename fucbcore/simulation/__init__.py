"""A policy on a population, and what one replication of it costs."""

from fucbcore.simulation.simulation import Engine as Engine
from fucbcore.simulation.simulation import Simulation as Simulation
