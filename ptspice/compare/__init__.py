"""The ladder of predictions, the SPICE run that tops it, and the checks between them."""
