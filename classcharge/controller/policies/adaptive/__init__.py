"""The `adaptive` policy: a class LP over learned futures that values the energy delivered.

slots      the horizon, in slots that grow with distance
classes    the fleet as a bounded number of classes, and each class's best schedule at given prices
supply     the grid, PV, battery and bill as an LP
master     the LP that mixes the classes' schedules, by column generation
promises   declared needs: who cannot wait, and who will fall short
policy     puts these together and turns the first slot into a plan
"""
