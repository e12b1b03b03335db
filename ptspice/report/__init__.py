"""Results as tables, plots, HTML and JUnit XML."""
