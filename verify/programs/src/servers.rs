//! Programs that run until something stops them. Each prints a line when it has started.

use std::hint::black_box;
use std::net::TcpListener;
use std::sync::Mutex;
use std::thread::sleep;
use std::time::Duration;

use crate::sum_over;

pub(crate) const ALL: &[(&str, fn())] = &[
    ("busy-server", busy),
    ("idle-server", || {
        let listener: TcpListener = TcpListener::bind("127.0.0.1:0").unwrap();
        println!("started");
        listener.accept().unwrap();
    }),
    ("computing-server", || {
        println!("started");
        loop {
            black_box(());
        }
    }),
    ("sleeping-server", || {
        println!("started");
        sleep(Duration::from_hours(1));
    }),
];

fn busy() {
    let requests: Mutex<u64> = Mutex::new(0);
    println!("started");
    sum_over(4, |_| {
        loop {
            *requests.lock().unwrap() += 1;
        }
    });
}
