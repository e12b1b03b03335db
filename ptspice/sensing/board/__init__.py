"""A built board, whose parts are known only roughly: what that costs a reading, and what calibration recovers."""
