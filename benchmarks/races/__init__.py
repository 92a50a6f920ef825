"""The parts of benchmarks/race.py."""
