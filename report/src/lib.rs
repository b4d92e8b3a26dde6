//! Reports of a QScale testnet run as JSON, HTML, JUnit and text.
