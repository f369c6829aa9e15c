"""What a regret curve can show. docs/methods.md has the rule that picks one."""

# How far the log-adjusted exponent may lie from the paper's rate and still agree with it.
TOLERANCE = 0.08

AGREES = "agrees with the rate"
BELOW = "below it (an easy instance)"
ABOVE = "above the rate"
TOO_SHORT = "horizons too short to tell"
TOO_NOISY = "too noisy to tell"
NO_BETTER = "no better than uniform"
NO_RATE = "no rate applies"

MEANINGS = {
    AGREES: f"regret, divided by ln n, grows at the paper's rate to within {TOLERANCE}",
    BELOW: "regret grows more slowly than the paper's rate, which is a worst case",
    ABOVE: "regret grows faster than the paper's rate over these horizons",
    TOO_SHORT: "the horizons are too few or too short for a rate to show",
    TOO_NOISY: "the interval leaves the comparison with the rate open, so add replications",
    NO_BETTER: "regret is about that of assigning at random, whatever its slope",
    NO_RATE: "the policy beats random assignment, and the paper has no rate for the case",
}
