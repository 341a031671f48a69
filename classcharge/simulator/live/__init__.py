"""The live simulator: chargers, cars, PV, batteries and meters that talk to any central system."""
