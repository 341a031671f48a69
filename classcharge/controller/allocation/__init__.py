"""Turns a plan into amperes for each car. The live site and every replay use this one allocator."""
