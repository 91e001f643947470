//! A stall and a deadlock, as the `diagnostics` feature reports them.
//!
//! `cargo run -p qspinlock --features diagnostics --example stall`

use std::sync::Barrier;
use std::thread;
use std::time::Duration;

use qspinlock::{Mutex, MutexGuard, diagnostics};

static ORDERS: Mutex<()> = Mutex::new(());
static STOCK: Mutex<()> = Mutex::new(());
static BOTH_HOLD_ONE: Barrier = Barrier::new(2);

fn spawn(name: &str, work: fn()) -> thread::JoinHandle<()> {
    (thread::Builder::new().name(name.to_owned()).spawn(work)).expect("a thread starts")
}

fn stall() {
    let orders: MutexGuard<'_, ()> = ORDERS.lock();
    let clerk: thread::JoinHandle<()> = spawn("clerk", || drop(ORDERS.lock()));
    thread::sleep(Duration::from_millis(400));
    drop(orders);
    clerk.join().expect("it does not panic");
}

fn deadlock() {
    spawn("seller", || {
        let _orders: MutexGuard<'_, ()> = ORDERS.lock();
        BOTH_HOLD_ONE.wait();
        drop(STOCK.lock());
    });
    spawn("buyer", || {
        let _stock: MutexGuard<'_, ()> = STOCK.lock();
        BOTH_HOLD_ONE.wait();
        drop(ORDERS.lock());
    });
    thread::sleep(Duration::from_millis(150));
}

fn main() {
    tracing_subscriber::fmt()
        .without_time()
        .with_target(false)
        .init();
    diagnostics::set_threshold(Duration::from_millis(250));
    stall();
    deadlock();
    for line in diagnostics::profile() {
        line.holder
            .inspect(|holder| println!("{:.0?} waited for {holder}", line.waited));
    }
}
