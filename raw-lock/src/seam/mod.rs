//! The seam between a lock's algorithm and the machine that runs it.

mod atomic;
mod event;
mod pace;
mod platform;
#[expect(missing_docs, reason = "only its documented types are public")]
pub(crate) mod state;
mod time;
mod word;

pub use event::Event;
pub use pace::{Backoff, Gap, Leaving, Limit, Pace, Park, Spin, Wait, Yield};
pub use platform::{Native, Pairing, Platform};
pub use state::{Globals, Local, ThreadNodes};
pub use time::Moment;
pub use word::{Atomic, Hardware, Integer, Rmw, Word};
