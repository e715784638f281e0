"""Advancing a population of walkers: the step law, rules, masks and walls."""
