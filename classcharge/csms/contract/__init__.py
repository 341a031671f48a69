"""What the parts of the central system say to each other, in terms that belong to no OCPP version."""
