"""Arguments in; logs, progress and exit codes out."""
