"""How settings are declared and checked, and the settings that all modes share."""
