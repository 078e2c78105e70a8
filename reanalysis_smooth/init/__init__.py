"""Look at archive files, and draft a config for them."""
