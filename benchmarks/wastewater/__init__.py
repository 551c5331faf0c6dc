"""The wastewater models on the IWA benchmark, on other simulated works, and on two real ones."""
