"""Tests a central system with the live simulator: steering, scripts, load, and the verdict."""
