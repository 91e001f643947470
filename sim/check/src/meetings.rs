//! The calls of a schedule on a condition variable, and the count of its notifications.

use std::cell::Cell;
use std::time::Duration;

use fastrand::Rng;

use super::form::Call;
use super::platform::act;
use super::report::Fault;

/// The thread that never waits, and ends by notifying all who do. So a sleeper that is left has
/// lost a wake-up.
pub(super) const CLOSER: usize = 0;

#[derive(Default)]
pub(super) struct Meetings {
    /// Set under the lock by the closing call. No one waits after that.
    pub(super) is_closed: Cell<bool>,
    sent: Cell<usize>,
    received: Cell<usize>,
}

impl Meetings {
    /// A call to take the place of one of `thread`'s, or `None` to keep that.
    pub(super) fn draw(thread: usize, timeouts: &[Duration], random: &mut Rng) -> Option<Call> {
        match random.u8(..4) {
            0 => None,
            1 if thread != CLOSER => Some(Call::Wait(None)),
            2 if thread != CLOSER => Some(Call::Wait(random.choice(timeouts).copied())),
            _ => Some(Call::Notify {
                all: random.bool(),
                holding: random.bool(),
            }),
        }
    }

    pub(super) fn closing(random: &mut Rng) -> Call {
        Call::Notify {
            all: true,
            holding: random.bool(),
        }
    }

    /// `call` has returned, having sent or received `count` notifications.
    pub(super) fn note(&self, call: Call, count: usize) {
        let (total, verb): (&Cell<usize>, &str) = match call {
            Call::Wait(_) => (&self.received, "received"),
            _ => (&self.sent, "sent"),
        };
        total.set(total.get() + count);
        act(|world| {
            world.say(|| format!("RETURNS, with {count} {verb}"));
            world.progress();
        });
    }

    /// With every call over, each notification must have ended one wait.
    pub(super) fn balance(&self) {
        let (sent, received): (usize, usize) = (self.sent.get(), self.received.get());
        act(|world| {
            world.coverage.notifications += received as u64;
            if sent != received {
                let cause: String =
                    format!("{sent} notifications were sent, and {received} received");
                world.fail(Fault::LostWakeUp, cause);
            }
        });
    }
}
