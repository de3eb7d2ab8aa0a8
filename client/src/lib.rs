//! The SDK of Outis.
