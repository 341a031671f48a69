"""What a site's own past says about the hours ahead: cars, the building and the PV."""
