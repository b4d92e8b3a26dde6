//! Scenario files, selectors and fault commands of the QScale testnet.
