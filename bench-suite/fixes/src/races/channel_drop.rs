//! The receiver of an unbounded channel goes away while the first messages are sent.

use std::thread;

use crossbeam_channel::{Receiver, Sender};

fn main() {
    let (sender, receiver): (Sender<String>, Receiver<String>) = crossbeam_channel::unbounded();
    thread::scope(|scope| {
        for _ in 0..2 {
            scope.spawn(|| sender.send("hello".to_owned()));
        }
        drop(receiver);
    });
}
