//! Small programs that know nothing of the simulator, and time themselves.

pub mod peers;
