//! Timings of what the kernel and the allocator do for a program.

use std::hint::black_box;
use std::io::{self, Read, Write};
use std::net::{Ipv4Addr, TcpListener, TcpStream};
use std::sync::Mutex;
use std::time::Instant;

use lock_harness::sampling::Member;
use lock_harness::timing::{median, ns_since};
use memmap2::MmapMut;

const PAGE: usize = 4096;

/// Both fit in a socket's buffer.
pub(super) const SHORT_MESSAGE: usize = 64;
pub(super) const LONG_MESSAGE: usize = 16 << 10;

/// What member 1 writes to and member 0 reads from, and the time of the latest write.
pub(super) struct Channel {
    writer: Mutex<(Box<dyn Write + Send>, f64)>,
    reader: Mutex<Box<dyn Read + Send>>,
}

impl Channel {
    fn new(writer: impl Write + Send + 'static, reader: impl Read + Send + 'static) -> Self {
        Self {
            writer: Mutex::new((Box::new(writer), 0.0)),
            reader: Mutex::new(Box::new(reader)),
        }
    }

    pub(super) fn pipe() -> io::Result<Self> {
        io::pipe().map(|(reader, writer)| Self::new(writer, reader))
    }

    pub(super) fn loopback() -> io::Result<Self> {
        let listener: TcpListener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0))?;
        let writer: TcpStream = TcpStream::connect(listener.local_addr()?)?;
        writer.set_nodelay(true)?;
        Ok(Self::new(writer, listener.accept()?.0))
    }

    /// A write of so many bytes, and the read that follows it on another CPU. Neither waits.
    pub(super) fn pass(&self, member: &Member<'_>, bytes: usize) -> f64 {
        let mut message: Vec<u8> = vec![1; bytes];
        let turn = |_| {
            if member.index == 1 {
                let (writer, time): &mut (Box<dyn Write + Send>, f64) =
                    &mut self.writer.lock().expect("no one panics");
                *time = timed(|| _ = writer.write_all(&message));
            }
            member.sync();
            let mut time: f64 = 0.0;
            if member.index == 0 {
                let reader: &mut dyn Read = &mut *self.reader.lock().expect("no one panics");
                time = timed(|| _ = reader.read_exact(&mut message))
                    + self.writer.lock().expect("no one panics").1;
            }
            member.sync();
            time
        };
        median((0..15).map(turn)).unwrap_or(0.0)
    }
}

fn timed(operation: impl FnOnce()) -> f64 {
    let start: Instant = Instant::now();
    operation();
    ns_since(start)
}

/// The first write to each page of a block that is too large for an allocator to keep.
pub(super) fn page_fault() -> f64 {
    const PAGES: usize = 64;
    let mut block: Vec<u8> = black_box(vec![0; 64 << 20]);
    let pages = block.iter_mut().step_by(PAGE).skip(1).take(PAGES);
    timed(|| pages.for_each(|byte| *black_box(byte) = 1)) / PAGES as f64
}

/// The time of each call over all those of the first `callers` of the team, who make them at once.
pub(super) fn together(member: &Member<'_>, callers: usize, call: impl Fn()) -> f64 {
    const CALLS: usize = 100;
    // The first of its kind is slow.
    call();
    member.sync();
    timed(|| {
        (0..CALLS * usize::from(member.index < callers)).for_each(|_| call());
        member.sync();
    }) / (CALLS * callers) as f64
}

/// Two calls, between which the page may be used.
pub(super) fn map_and_unmap(uses_page: bool) {
    if let (Ok(mut map), true) = (MmapMut::map_anon(PAGE), uses_page) {
        *black_box(&mut map[0]) = 1;
    }
}

/// What each page that has been used adds to an unmapping.
pub(super) fn unmap_page() -> f64 {
    const PAGES: usize = 128;
    let unmap = |used: usize| {
        let mut map: MmapMut = MmapMut::map_anon(PAGES * PAGE).ok()?;
        (map.iter_mut().step_by(PAGE).take(used)).for_each(|byte| *black_box(byte) = 1);
        Some(timed(|| drop(map)))
    };
    (unmap(PAGES).zip(unmap(1))).map_or(0.0, |(all, one)| (all - one) / (PAGES - 1) as f64)
}
