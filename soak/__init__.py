"""Seeded problems whose V is known, and how hjbpi fares on them. Run `python -m soak --help`."""
