//! Programs on tokio and rayon, with two workers.

use std::collections::HashMap;
use std::hint::black_box;
use std::io;
use std::net::SocketAddr;

use rayon::prelude::*;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};
use tokio::runtime::Builder;
use tokio::task::JoinSet;

const WORKERS: usize = 2;

fn on_tokio(task: impl Future<Output = io::Result<()>> + Send + 'static) {
    let mut builder: Builder = Builder::new_multi_thread();
    let runtime = builder.worker_threads(WORKERS).enable_io().build().unwrap();
    runtime.block_on(runtime.spawn(task)).unwrap().unwrap();
}

async fn echo(mut stream: TcpStream) -> io::Result<()> {
    let mut message: [u8; 64] = [0; _];
    while stream.read_exact(&mut message).await.is_ok() {
        stream.write_all(&message).await?;
    }
    Ok(())
}

async fn ask(mut stream: TcpStream, requests: usize) -> io::Result<()> {
    let mut message: [u8; 64] = [0; _];
    for _ in 0..requests {
        stream.write_all(&message).await?;
        stream.read_exact(&mut message).await?;
    }
    Ok(())
}

pub(crate) fn tokio_echo(requests: usize) {
    const CLIENTS: usize = 16;
    on_tokio(async move {
        let listener: TcpListener = TcpListener::bind("127.0.0.1:0").await?;
        let (address, mut tasks): (SocketAddr, JoinSet<io::Result<()>>) =
            (listener.local_addr()?, JoinSet::new());
        for _ in 0..CLIENTS {
            tasks.spawn(ask(TcpStream::connect(address).await?, requests / CLIENTS));
            tasks.spawn(echo(listener.accept().await?.0));
        }
        tasks.join_all().await.into_iter().collect()
    });
}

/// Short tasks, a hundred at a time.
pub(crate) fn tokio_tasks(count: usize) {
    const AT_ONCE: usize = 100;
    on_tokio(async move {
        for _ in 0..count / AT_ONCE {
            let task = |number: usize| async move { format!("task {number}").len() };
            black_box(JoinSet::from_iter((0..AT_ONCE).map(task)).join_all().await);
        }
        Ok(())
    });
}

fn on_rayon(count: usize, work: impl FnOnce(Vec<u64>) + Send) {
    let scramble = |index: usize| {
        (index as u64)
            .wrapping_mul(0x9E37_79B9_7F4A_7C15)
            .swap_bytes()
    };
    let pool = rayon::ThreadPoolBuilder::new().num_threads(WORKERS).build();
    (pool.unwrap()).install(|| work((0..count).into_par_iter().map(scramble).collect()));
}

pub(crate) fn rayon_sort(count: usize) {
    on_rayon(count, |mut numbers| {
        numbers.par_sort_unstable();
        black_box(numbers);
    });
}

pub(crate) fn rayon_words(count: usize) {
    type Counts = HashMap<String, u64>;
    let add = |mut counts: Counts, (word, count): (String, u64)| {
        *counts.entry(word).or_default() += count;
        counts
    };
    on_rayon(count, |numbers| {
        let words = numbers.par_iter().map(|it| (format!("w{}", it % 1000), 1));
        let merge = |left: Counts, right: Counts| right.into_iter().fold(left, add);
        black_box(words.fold(Counts::new, add).reduce(Counts::new, merge));
    });
}
