"""Cells coupled by diffusion: a cable on Simulation1d and a sheet on SimulationOpenCL."""
