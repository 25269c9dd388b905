"""Warnings, progress and thread limits: services that every layer may use."""
