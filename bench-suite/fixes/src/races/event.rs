//! Listeners that check a flag after they have registered all learn that it is set.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;
use std::thread;

use event_listener::{Event, EventListener, Listener};

fn main() {
    let (is_set, event): (AtomicBool, Event) = (AtomicBool::new(false), Event::new());
    thread::scope(|scope| {
        for _ in 0..2 {
            scope.spawn(|| {
                while let listener @ EventListener { .. } = event.listen()
                    && !is_set.load(SeqCst)
                {
                    listener.wait();
                }
            });
        }
        is_set.store(true, SeqCst);
        event.notify(usize::MAX);
    });
}
