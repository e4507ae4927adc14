"""The uncertainty of estimates and of cohorts' averages, and the choice of a penalty."""
