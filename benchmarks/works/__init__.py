"""A drinking-water works with PHREEQC's chemistry and ordinary pipes, pumps and probes.

It shares no code with the models or with the examples' simulators.
"""
