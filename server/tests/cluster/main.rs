//! Tests of real `outis` processes. They share one binary, since each binary is a link step.

pub mod harness;
