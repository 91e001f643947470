//! Runs tests one at a time, and ends those that hang.

use std::io::{self, Write};
use std::sync::{Mutex, Once, PoisonError, mpsc};
use std::time::Duration;
use std::{panic, process, thread};

const TICK: Duration = Duration::from_millis(100);
/// Ticks, not time, so that a suspended process is not taken for a stuck one.
const TICKS_UNTIL_STUCK: u32 = 900;

/// Spinning locks need the cores, and the probe's counts and signal handlers are process-wide.
static TURN: Mutex<()> = Mutex::new(());
/// A failed assertion often leaves threads stuck, and the test runner never prints its message.
static PANICS: Mutex<String> = Mutex::new(String::new());

pub fn watched(body: fn()) {
    let _turn = TURN.lock().unwrap_or_else(PoisonError::into_inner);
    record_panics();
    let name = thread::current().name().unwrap().to_owned();
    let (running, ended) = mpsc::channel::<()>();
    let test = thread::Builder::new().name(name.clone()).spawn(move || {
        let _running = running;
        body();
    });
    let is_stuck = |_| ended.recv_timeout(TICK) == Err(mpsc::RecvTimeoutError::Timeout);
    if (0..TICKS_UNTIL_STUCK).all(is_stuck) {
        let _ = writeln!(
            io::stderr(),
            "\n{name} is stuck\n{}",
            PANICS.lock().unwrap()
        );
        // On Windows `exit` would wait for a thread that is stuck in a destructor.
        process::abort();
    }
    test.unwrap()
        .join()
        .unwrap_or_else(|failure| panic::resume_unwind(failure));
}

fn record_panics() {
    static HOOK: Once = Once::new();
    HOOK.call_once(|| {
        let print = panic::take_hook();
        panic::set_hook(Box::new(move |failure| {
            *PANICS.lock().unwrap() += &format!("{failure}\n");
            print(failure);
        }));
    });
    PANICS.lock().unwrap().clear();
}
