"""Running the user's own code safely: guards, checks and fingerprints."""
