"""The units, waves and times of a panel."""
