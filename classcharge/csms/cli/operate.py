"""Everyday operations on a running central system."""

import typer

app = typer.Typer()
