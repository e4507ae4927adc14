"""The simulation models of Musta and Van Keilegom (2021), and the study runner."""
