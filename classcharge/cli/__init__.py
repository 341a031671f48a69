"""The command line: the only package that knows the controller, the central system and the simulator."""
