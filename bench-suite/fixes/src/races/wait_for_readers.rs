//! A writer waits for a reader to leave.

use parking_lot::RwLock;

fn main() {
    let lock: RwLock<u64> = RwLock::new(0);
    std::thread::scope(|scope| {
        scope.spawn(|| assert!(*lock.read() <= 2));
        scope.spawn(|| *lock.write() += 1);
        *lock.write() += 1;
    });
}
