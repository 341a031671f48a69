"""The `adaptive` policy: a class LP over learned stays and needs that values the energy delivered.

slots       the horizon, in slots that grow with distance
outlook     what the site can supply in each slot, and at what cost
cars        the cars as columns, and the circuits that they share
classes     the fleet as a bounded number of classes, and each class's best schedule at given prices
scenarios   a few courses of the cars' load and the PV
supply      the grid, PV, battery and bill as an LP
master      the LP that mixes the classes' schedules, by column generation
deadlines   declared needs: which cars must charge now, and which will fall short
firm_limits the limits that promises compete for
contests    a few promises under all their limits together, by the LP in `contest_lp`
due         what the promises get in the present step
first_step  from the LP's first slot to single cars
service     the value of a kWh, adjusted by the energy that delays have lost
losses      the drivers who have lately left short, and are spared
policy      puts these together
"""
