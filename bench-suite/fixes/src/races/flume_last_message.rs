//! An asynchronous receiver gets a message that was sent just before the sender went away.

use std::pin::pin;
use std::task::{Context, Poll, Waker};
use std::thread;

fn main() {
    let (sender, receiver) = flume::unbounded::<u64>();
    let producer = thread::spawn(move || sender.send(7).unwrap());
    let mut message = pin!(receiver.recv_async());
    // A future may be polled at any time, as it is in a `select!`.
    let received: Result<u64, flume::RecvError> = loop {
        match message
            .as_mut()
            .poll(&mut Context::from_waker(Waker::noop()))
        {
            Poll::Ready(received) => break received,
            Poll::Pending => thread::yield_now(),
        }
    };
    assert_eq!(received, Ok(7));
    producer.join().unwrap();
}
