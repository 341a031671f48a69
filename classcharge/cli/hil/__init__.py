"""`hil`: a simulated hub in real time, around real chargers."""
