"""Collective variables: functions of atom positions."""
