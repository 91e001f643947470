//! What the instructions that are trapped come to.

use std::ffi::c_long;
use std::sync::atomic::Ordering::Relaxed;

use sim_model::engine::operations::{self, with};

use super::system_calls::answer;
use crate::host::runtime::drivers::{ThreadDriver, with_current};
use crate::host::runtime::events::Event;
use crate::host::runtime::installed::INSTALLED;
use crate::host::x86::{Answer, Arguments, CounterReading, TrapHooks};

pub(crate) const TRAP_HOOKS: TrapHooks = TrapHooks {
    system_call,
    read_counter,
    pause: || with_current(|current| current.call(|_| operations::pause(1))),
    prefetch: |address| with_current(|current| current.prefetch(address)) == Some(true),
    locked_instruction,
};

unsafe fn system_call(number: c_long, arguments: Arguments) -> Option<Answer> {
    with_current(|_| INSTALLED.wait().shim.caller.store(0, Relaxed))?;
    // SAFETY: the program's own call.
    Some(unsafe { answer(number, arguments) })
}

fn read_counter() -> Option<CounterReading> {
    with_current(|current| {
        current.call(|context| {
            let (ns, cpu): (u128, usize) = (
                context.read_clock(libc::CLOCK_MONOTONIC),
                with(|engine| engine.cpu()),
            );
            let node: usize = context.runtime.place_of_cpu(cpu).socket;
            CounterReading { ns, cpu, node }
        })
    })
}

fn locked_instruction(address: usize) {
    with_current(|current| {
        current.begin_unseen_atomic(address);
        current
            .context()
            .observe(Event::LockedInstruction { address });
    });
}
