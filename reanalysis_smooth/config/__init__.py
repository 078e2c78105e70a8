"""From YAML text to typed, checked settings."""
