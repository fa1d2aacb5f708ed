"""Estimates from several imputations or plausible values, combined by Rubin's rules."""
