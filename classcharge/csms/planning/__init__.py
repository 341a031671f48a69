"""Runs the policy on a live site."""
