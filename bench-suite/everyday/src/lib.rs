//! Programs that use locks as applications do: beside busy threads, through condition variables,
//! with sleeps between turns. `bench-suite everyday` runs each in a fresh process.

mod bystanders;
mod catalogue;
mod cold;
mod delays;
mod fair_peer;
pub mod kit;
mod lifetimes;
mod meetings;
pub mod nsync;
mod polling;
mod readers;
mod services;
mod stage;
mod system;
mod turns;

pub use catalogue::{Program, Script, programs};
pub use cold::ColdScript;
pub use fair_peer::FairPeer;
pub use readers::RwScript;
pub use stage::{Company, Figures};
pub use system::NOT_PERMITTED;
