"""The papers' equations on plain arrays."""
