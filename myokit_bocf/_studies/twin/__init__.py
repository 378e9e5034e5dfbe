"""A four-variable stand-in for a detailed model, fitted to its beats at several rates."""
