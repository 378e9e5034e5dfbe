"""What is done to a model: steady pacing, trains, premature beats, sweeps and a cable."""
