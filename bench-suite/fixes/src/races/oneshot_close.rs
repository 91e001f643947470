//! A value that is sent to a closing channel is either received or given back.

use std::thread;

fn main() {
    let (sender, mut receiver) = tokio::sync::oneshot::channel::<u64>();
    let producer = thread::spawn(move || sender.send(7).is_ok());
    receiver.close();
    let was_received: bool = receiver.try_recv().is_ok();
    assert_eq!(producer.join().unwrap(), was_received);
}
