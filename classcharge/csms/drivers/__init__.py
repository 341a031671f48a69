"""The people who charge: their cards over time, their groups and their needs."""
