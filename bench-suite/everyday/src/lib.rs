//! Programs that use locks as applications do: beside busy threads, through condition variables,
//! with sleeps between turns. `bench-suite everyday` runs each in a fresh process.

mod bystanders;
mod catalogue;
mod cold;
mod delays;
mod kit;
mod lifetimes;
mod locks;
mod meetings;
mod nsync;
mod polling;
mod readers;
mod services;
mod stage;
mod system;
mod turns;

pub use catalogue::{Program, programs};
pub use locks::{LOCKS, Lock};
pub use stage::Figures;
pub use system::NOT_PERMITTED;
