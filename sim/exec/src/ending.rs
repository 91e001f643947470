//! What can end a simulation.

use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Ending {
    #[default]
    Exit,
    Panic,
    Abort,
    TimeLimit,
    Interrupt,
    /// Threads wait or spin for ever.
    Deadlock,
    /// The program did something that cannot be simulated.
    Unsupported,
}
