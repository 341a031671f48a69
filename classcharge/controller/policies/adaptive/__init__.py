"""The `adaptive` policy: a class LP over learned futures that values the energy delivered.

slots       the horizon, in slots that grow with distance
outlook     what the site can supply in each slot, and at what cost
cars        the cars as columns, and the circuits that they share
classes     the fleet as a bounded number of classes, and each class's best schedule at given prices
supply      the grid, PV, battery and bill as an LP
master      the LP that mixes the classes' schedules, by column generation
promises    declared needs: who cannot wait, and who will fall short
first_step  from the LP's first slot to single cars
service     what a kWh is worth, steered by the energy that waiting has cost
policy      puts these together
"""
