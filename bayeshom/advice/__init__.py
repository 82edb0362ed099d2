"""Per-recruit analysis, reference points, forecasts and projections."""
