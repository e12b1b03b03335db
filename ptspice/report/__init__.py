"""Results as users meet them. Each command has a module here, with its API function and its result's text and files."""
