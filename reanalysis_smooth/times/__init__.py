"""Calendars, cycles and the pairing of records in time. Times are integer microseconds."""
