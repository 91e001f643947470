//! A receiver that has been polled goes away while its value is sent.

use std::pin::pin;
use std::sync::Arc;
use std::task::{Context, Waker};
use std::thread;

fn main() {
    let (value, (sender, receiver)) = (Arc::new(7), oneshot::channel::<Arc<u64>>());
    let sent: Arc<u64> = value.clone();
    let producer = thread::spawn(move || drop(sender.send(sent)));
    _ = pin!(receiver.into_future()).poll(&mut Context::from_waker(Waker::noop()));
    producer.join().unwrap();
    assert_eq!(Arc::strong_count(&value), 1);
}
