//! The SDK's choices, against scripted replicas. `server/tests/cluster` tries it on real ones.

mod fake;
mod retries;
mod routing;
mod watches;
