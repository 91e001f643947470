//! A `Once` whose first set-up fails is set up by the next caller.

use std::thread;

fn main() {
    let once: spin::Once<u64> = spin::Once::new();
    thread::scope(|scope| {
        scope.spawn(|| once.try_call_once(|| Err(())));
        scope.spawn(|| assert_eq!(once.try_call_once(|| Ok::<u64, ()>(7)), Ok(&7)));
    });
}
