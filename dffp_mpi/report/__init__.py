"""Plots and pages made from results. Nothing is run here."""
