//! Tests of real `outis` processes. They share one binary, since each binary is a link step.

pub mod harness;

mod agreement;
mod cli;
mod cloning;
mod crashes;
mod disk;
mod fixture;
mod forming;
mod partitions;
mod root;
mod scaling;
mod sdk;
mod security;
mod timed;
