//! Upgradable readers count, beside a plain reader and a writer.

use std::thread;

use parking_lot::{RwLock, RwLockUpgradableReadGuard};

fn main() {
    let count: RwLock<u64> = RwLock::new(0);
    thread::scope(|scope| {
        for _ in 0..2 {
            scope.spawn(|| *RwLockUpgradableReadGuard::upgrade(count.upgradable_read()) += 1);
            scope.spawn(|| assert!(*count.read() <= 3));
        }
        *count.write() += 1;
    });
    assert_eq!(count.into_inner(), 3);
}
