//! Exact safety and liveness probabilities for QScale.
