"""From a request to a `Solution`: which walks to run, and when to stop."""
