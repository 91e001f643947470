//! Every number at which a judgement turns, with its reason.

use std::time::Duration;

use sim_model::time::{NANOSECOND, Time};

/// A cause with less of the critical path is no finding. The samples give a share to about 3%.
pub(super) const NEGLIGIBLE: f64 = 0.05;

/// From this share on, something is a part of the story, and no accident of timing.
pub(super) const NOTABLE: f64 = 0.1;

/// From this share on, something decides what the whole is called.
pub(super) const MAJORITY: f64 = 0.5;

/// A lock whose turns last longer is held too long, since waking the next holder takes about this.
pub(super) const LONG_TURN: Time = 5000 * NANOSECOND;

/// A program scales well if it gets so much out of the CPUs that it has threads for.
pub(super) const GOOD_EFFICIENCY: f64 = 0.75;

/// Scaling has stopped where no more CPUs gain this much. That is about the simulator's error.
pub(super) const LEAST_GAIN: f64 = 1.15;

/// Runs whose useful work differs by more may not be the same job. Cache misses alone seldom add so much.
pub(super) const SAME_WORK: f64 = 1.8;

/// What the C library takes to start any program, and each thread, with room to spare.
pub(super) const START: Duration = Duration::from_millis(1);
pub(super) const THREAD_START: Duration = Duration::from_micros(50);
