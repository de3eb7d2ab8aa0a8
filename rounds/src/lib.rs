//! The round algorithms and the replica state machine of Outis.

mod config;

pub use config::{Algorithm, Config, HEARTBEAT, Mode};
pub mod from_registers;
