//! Two receivers clone a message that is `Send` and not `Sync`.

use std::cell::Cell;

use tokio::sync::broadcast;

struct Counted(Cell<u64>);

impl Clone for Counted {
    fn clone(&self) -> Self {
        self.0.set(self.0.get() + 1);
        Self(Cell::new(0))
    }
}

fn main() {
    let (sender, first) = broadcast::channel::<Counted>(2);
    let second = sender.subscribe();
    assert!(sender.send(Counted(Cell::new(0))).is_ok());
    std::thread::scope(|scope| {
        for mut receiver in [first, second] {
            scope.spawn(move || assert!(receiver.try_recv().is_ok()));
        }
    });
}
