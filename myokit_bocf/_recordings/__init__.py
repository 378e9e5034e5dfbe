"""From files to features: `reading` gives a trace, `measuring` its beats, and `tables` rows."""
