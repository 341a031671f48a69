"""`simulate`: a fleet, PV, battery and meter against any central system."""
